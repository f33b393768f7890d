"""A scheme's time per trial of a study, its rate, and its cold and cached starts."""

import functools
import os
import shutil
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import jax
import numpy as np

from experiments.benchmark.measure import Bench, best_times, least, peak_gigabytes, yardstick
from experiments.benchmark.workload import Workload
from jaxhbf import study

WARM_UP = Workload("digital", "svd", antennas=3, subcarriers=2, rf_chains=1)
"""Loading the libraries is no part of a scheme's start."""


def _rate(work: Workload, trials: int) -> float:
    return study.run(work.scenario(trials), workers=1, progress=False).rate.mean().item()


def measure_start(work: Workload, cache: str) -> dict[str, float]:
    """The processor time by which a study of one trial is slower the first time."""
    os.environ["XDG_CACHE_HOME"] = cache
    study.keep_compiled()
    _rate(WARM_UP, 1)
    clocks = [time.process_time()]
    for _ in range(2):
        _rate(work, 1)
        clocks.append(time.process_time())
    first, again = np.diff(clocks)
    return {"start": first - again}


def measure_compiling(work: Workload) -> dict[str, float]:
    """The processor time by which the first design is slower than the second."""
    key = jax.random.key(0)
    jax.block_until_ready(WARM_UP.design(WARM_UP.draw(key)))
    channel, seconds = jax.block_until_ready(work.draw(key)), []
    for _ in range(2):
        start = time.process_time()
        jax.block_until_ready(work.design(channel, key=key))
        seconds.append(time.process_time() - start)
    return {"compiling (s)": seconds[0] - seconds[1]}


def measure_trials(work: Workload, cache: str, trials: int) -> dict[str, float]:
    """The time of a trial is what further ones add to a study of one."""
    start = measure_start(work, cache)
    memory, before = peak_gigabytes(), yardstick()
    (one, more), rates = best_times(functools.partial(_rate, work), [1, 1 + trials])
    found = {"seconds": (more - one) / trials, "rate": rates[1], "memory": memory}
    return found | {"cold": start["start"], "yardstick": min(before, yardstick())}


def measured(bench: Bench, works: Sequence[Workload], *, cached: bool = True) -> list[dict[str, float]]:
    """For each: `yardsticks`, `rate`, `memory`, and the seconds of a `cold` and a `cached` start."""
    with tempfile.TemporaryDirectory() as scratch:
        bench.once(measure_start, WARM_UP, warm := str(Path(scratch, "warm")))

        def one_round(work: Workload) -> dict[str, float]:
            cache = shutil.copytree(warm, Path(tempfile.mkdtemp(dir=scratch), "cache"))
            found = bench.once(measure_trials, work, str(cache), bench.trials)
            found |= {"cached": bench.once(measure_start, work, str(cache))["start"]} if cached else {}
            print(work.architecture, work.method, work.rf_chains, work.users, found, flush=True)
            return found

        rounds = [[one_round(work) for work in works] for _ in range(bench.rounds)]
    best = map(least, zip(*rounds, strict=True))
    return [found | {"yardsticks": found["seconds"] / found["yardstick"]} for found in best]
