"""What a study adds to its designs, and how it scales with workers and trials."""

import tempfile
import time

import jax

import jaxhbf as hbf
from experiments.benchmark.measure import Bench, least, peak_gigabytes, timed
from experiments.benchmark.workload import SNR, Workload
from experiments.markdown import table
from jaxhbf import study


def measure_study(work: Workload, workers: int, trials: int, begin: float = 0) -> dict[str, float]:
    """A compiled study, begun at a set time so that two processes overlap."""
    study.run(work.scenario(1), progress=False)
    time.sleep(max(begin - time.time(), 0))
    with tempfile.TemporaryDirectory() as out:
        seconds = timed(lambda: study.run(work.scenario(trials), out, workers=workers, progress=False).rate.values)[0]
    return {"seconds": seconds, "memory": peak_gigabytes()}


def measure_bare(work: Workload, trials: int) -> dict[str, float]:
    """The same trials without a study. They take its keys, since a search's time depends on them."""

    @jax.jit
    def rate(trial: int) -> jax.Array:
        channel_key, _, key = jax.random.split(jax.random.fold_in(jax.random.key(0), trial), 3)
        channel = work.draw(channel_key)
        return hbf.rate(channel, work.design(channel, key=key), snr=SNR)

    timed(rate, 0)
    return {"seconds": sum(timed(rate, trial)[0] for trial in range(trials))}


def section(bench: Bench) -> str:
    trials, work = bench.size(64, 2), Workload("switch", bench.size("pga-ts", "random"), *bench.shape)

    def one_round() -> list[dict[str, float]]:
        begin = time.time() + bench.size(30, 0)
        halves = [bench.start(measure_study, work, 1, trials // 2, begin, cores=(core,)) for core in (0, 1)]
        return [
            {"seconds": max(wait()["seconds"] for wait in halves)},
            bench.once(measure_study, work, 1, trials),
            bench.once(measure_study, work, 2, trials, cores=(0, 1)),
            bench.once(measure_bare, work, trials),
        ]

    apart, one, two, bare = map(least, zip(*[one_round() for _ in range(bench.rounds)], strict=True))
    longer = bench.once(measure_study, work, 2, 10 * trials, cores=(0, 1))
    rows = [
        f"speed of two workers on two cores, over one worker on one | {one['seconds'] / two['seconds']:.2f}",
        f"speed of two separate processes, over one | {one['seconds'] / apart['seconds']:.2f}",
        f"time of the study on one worker, over its bare jitted designs | {one['seconds'] / bare['seconds']:.2f}",
        f"time at ten times the trials | {longer['seconds'] / two['seconds']:.1f}",
        f"peak memory at ten times the trials ({two['memory']:.2f} GB before) | {longer['memory'] / two['memory']:.2f}",
    ]
    title = f"A study of {trials} `{work.method}` designs, saved to disk:\n\n"
    return title + table("measure | ratio", rows)
