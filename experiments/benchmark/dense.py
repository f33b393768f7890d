"""Channels of many rays, each beside the exact route's rate; and dense ones."""

from collections.abc import Callable
from unittest import mock

import equinox as eqx
import jax
import numpy as np

import jaxhbf as hbf
from experiments.benchmark.measure import Bench, best_times, least, peak_gigabytes, timed, yardstick
from experiments.benchmark.workload import BANDWIDTH, CARRIER, SNR, Workload
from experiments.markdown import table

CDL = {"model": "cdl-c", "channel": {"delay_spread": 1e-10}}
ROWS = [
    ("50 rays", dict(architecture="phase", model="clustered")),
    ("50 rays", dict(architecture="switch", method="pga-ts", model="clustered")),
    ("CDL-C, 480 rays", dict(architecture="digital", method="svd", **CDL)),
    ("CDL-C, 480 rays", dict(architecture="phase", **CDL)),
    ("CDL-C, 480 rays", dict(architecture="switch", method="pga-ts", **CDL)),
]
QUICK_ROWS = [("50 rays", dict(architecture="digital", method="svd", model="clustered", antennas=8, subcarriers=4))]


def rates_of(trial: Callable, trials: int) -> list[float]:
    return [float(trial(seed, CARRIER, BANDWIDTH, SNR)) for seed in range(trials)]


def measure_rays(work: Workload, trials: int, timed_trials: int) -> dict[str, float]:
    trial = jax.jit(work.trial)
    rate, memory = np.mean(rates_of(trial, trials)), peak_gigabytes()
    before, (seconds, _) = (
        yardstick(),
        best_times(lambda seed: trial(seed, CARRIER, BANDWIDTH, SNR), range(timed_trials)),
    )
    return {"seconds": seconds.mean(), "rate": rate, "memory": memory, "yardstick": min(before, yardstick())}


def measure_exact(work: Workload, trials: int) -> dict[str, float]:
    # The route follows from the shapes and has no flag, so this moves its threshold out of reach.
    with mock.patch("jaxhbf.channel.modes.FEW_MODES", 10**9):
        return {"rate": np.mean(rates_of(jax.jit(work.trial), trials))}


def measure_file(work: Workload) -> dict[str, float]:
    matrices = np.asarray(work.draw(jax.random.key(0)).dense())
    before, (seconds, _) = yardstick(), best_times(hbf.dense_channel, [matrices])
    return {"seconds": seconds[0], "yardstick": min(before, yardstick())}


def measure_estimate(work: Workload) -> dict[str, float]:
    key = jax.random.key(0)
    dense = eqx.filter_jit(hbf.noisy_estimate)(key, work.draw(key), 0.01)
    timed(work.design, dense)
    memory, before, seconds = peak_gigabytes(), yardstick(), timed(work.design, dense)[0]
    return {"seconds": seconds, "memory": memory, "yardstick": min(before, yardstick())}


def section(bench: Bench) -> str:
    rows, trials = [(label, Workload(**keys)) for label, keys in bench.size(ROWS, QUICK_ROWS)], 3 * bench.trials
    rounds = [[bench.once(measure_rays, work, trials, bench.trials) for _, work in rows] for _ in range(bench.rounds)]
    # These are not timed, so they may share the machine.
    waits = [
        None if work.method == "direct" else bench.start(measure_exact, work, trials, cores=(core,))
        for core, (_, work) in enumerate(rows)
    ]
    lines, exacts = [], [f"{wait()['rate']:.2f}" if wait else "" for wait in waits]
    for (label, work), found, exact in zip(rows, map(least, zip(*rounds, strict=True)), exacts, strict=True):
        figures = f"{found['seconds'] / found['yardstick']:.1f} | {found['rate']:.2f} | {exact} | {found['memory']:.2f}"
        lines.append(f"{label} | `{work.architecture}` | `{work.method}` | {figures}")
    work = Workload("switch", bench.size("pga-ts", "random"), *bench.shape)
    file, estimate = bench.best(measure_file, work), bench.best(measure_estimate, work)
    return (
        f"Times are means over {bench.trials} channels, and rates over {trials}.\n\n"
        + table("channel | architecture | method | yardsticks | rate (bit/s/Hz) | exact route | memory (GB)", lines)
        + "\nFinding the rank of a dense trial of rank 4, and factoring it, takes "
        f"{file['seconds'] / file['yardstick']:.1f} yardsticks. "
        f"`{work.method}` on a noisy estimate, which has full rank, takes "
        f"{estimate['seconds'] / estimate['yardstick']:.0f} yardsticks and {estimate['memory']:.1f} GB.\n"
    )
