"""Each scheme's time per trial, its rate, and its cold and cached starts."""

import tempfile
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from experiments.benchmark.measure import Bench, best_times, least, timed, yardstick
from experiments.benchmark.workload import BANDWIDTH, CARRIER, SNR, Workload
from experiments.markdown import table

HYBRIDS = ("switch", "phase", "delay-phase", "dynamic-phase", "dynamic-delay")
SUBARRAYS = ("subarray-phase", "subarray-switch", "subarray-delay", "ideal")
# The problem's label, and the arguments of a `Workload`.
ROWS: list[tuple[str, dict[str, Any]]] = [
    ("link", dict(architecture="switch", method="pga-ts")),
    ("link", dict(architecture="switch", method="tabu")),
    ("link", dict(architecture="digital", method="svd")),
    ("link", dict(architecture="phase", method="eigen")),
    ("link", dict(architecture="delay-phase", method="dpp")),
    ("link", dict(architecture="phase", method="sohrabi")),
    ("link", dict(architecture="phase", method="omp")),
    ("link", dict(architecture="phase", method="altmin")),
    ("link", dict(architecture="dynamic-phase", method="penalty-wmmse")),
    ("link", dict(architecture="dynamic-delay", method="row-decomposition")),
    *(("link", dict(architecture=name)) for name in HYBRIDS + SUBARRAYS),
    ("link", dict(architecture="phase", method="mo-altmin")),
    ("link", dict(architecture="phase", method="codebook")),
    ("link", dict(architecture="subarray-phase", method="sic")),
    ("downlink", dict(architecture="switch", method="fp-ts", users=4)),
    ("downlink", dict(architecture="phase", method="sohrabi", users=4)),
    ("downlink", dict(architecture="digital", method="wmmse", users=4)),
    *(("downlink", dict(architecture=name, users=4)) for name in HYBRIDS + SUBARRAYS),
    ("4 users of 4 antennas, 8 chains", dict(architecture="phase", users=4, user_antennas=4, rf_chains=8)),
]
QUICK_ROWS = [("link", dict(architecture="digital", method="svd", antennas=8, subcarriers=4))]


def first_trial(work: Workload, cache: str) -> tuple[float, Callable]:
    """The seconds to the first rate, and the compiled trial as a function of the seed."""
    jax.config.update("jax_compilation_cache_dir", cache)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    jax.devices()  # Starting JAX itself is no part of a scheme's start.
    compiled = jax.jit(work.trial)

    def trial(seed: int) -> jax.Array:
        return compiled(seed, CARRIER, BANDWIDTH, SNR)

    return timed(trial, 0)[0], trial


def measure_cold(work: Workload, cache: str, trials: int) -> dict[str, float]:
    first, trial = first_trial(work, cache)
    before, (seconds, rates) = yardstick(), best_times(trial, range(trials))
    found = {"cold": first, "warm": seconds[0], "seconds": seconds.mean(), "rate": float(np.mean(rates))}
    return found | {"yardstick": min(before, yardstick())}


def measure_cached(work: Workload, cache: str) -> dict[str, float]:
    return {"cached": first_trial(work, cache)[0]}


def one_round(bench: Bench, label: str, work: Workload) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as cache:
        found = bench.once(measure_cold, work, cache, bench.trials) | bench.once(measure_cached, work, cache)
    print(label, work.architecture, work.method, found, flush=True)
    return found


def section(bench: Bench) -> str:
    rows, lines = [(label, Workload(**keys)) for label, keys in bench.size(ROWS, QUICK_ROWS)], []
    rounds = [[one_round(bench, *row) for row in rows] for _ in range(bench.rounds)]
    for (label, work), found in zip(rows, map(least, zip(*rounds, strict=True)), strict=True):
        starts = (found[kind] - found["warm"] for kind in ("cold", "cached"))
        figures = " | ".join(
            f"{value:.1f}" for value in (found["seconds"] / found["yardstick"], found["rate"], *starts)
        )
        lines.append(f"{label} | `{work.architecture}` | `{work.method}` | {figures}")
    header = "problem | architecture | method | yardsticks | rate (bit/s/Hz) | cold start (s) | cached start (s)"
    return f"Means over {bench.trials} channels, and the best of {bench.rounds} rounds.\n\n" + table(header, lines)
