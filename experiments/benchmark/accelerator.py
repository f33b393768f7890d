"""A study's trials on an accelerator, in batches and one at a time, beside one core of the same machine."""

import functools
import os
import time
from unittest import mock

import jax

from experiments.benchmark.measure import Bench, timed
from experiments.benchmark.workload import Workload
from experiments.markdown import table
from jaxhbf import study

ROWS = [
    ("link", Workload("phase")),
    ("link", Workload("switch", "pga-ts")),
    ("downlink", Workload("phase", users=4)),
]
QUICK_ROWS = [("link", Workload("digital", "svd", antennas=8, subcarriers=4))]
SINGLE_TRIALS, BATCHED_TRIALS = 8, 256


def measure_study(work: Workload, trials: int) -> dict[str, float]:
    """The second run's time for each trial, what the first run takes more, and the first trials' mean rate."""
    run = functools.partial(study.run, work.scenario(trials), workers=1, progress=False)
    start, results = time.perf_counter(), run()
    first, again = time.perf_counter() - start, timed(run)[0]
    rate = results.rate.isel(trial=slice(SINGLE_TRIALS)).mean().item()
    return {"seconds": again / trials, "cold": first - again, "rate": rate}


def measure_cpu(work: Workload) -> dict[str, float]:
    jax.config.update("jax_platforms", "cpu")
    return measure_study(work, SINGLE_TRIALS)


def measure_single(work: Workload) -> dict[str, float]:
    # The size of a batch follows from the device and has no flag.
    with mock.patch("jaxhbf.study.engine.batch.LARGEST_BATCH", 1):
        return measure_study(work, SINGLE_TRIALS)


def is_there() -> bool:
    """Whether JAX has an accelerator. The measurements' processes share its memory with this one."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    return jax.default_backend() != "cpu"


def section(bench: Bench) -> str:
    lines, trials = [], bench.size(BATCHED_TRIALS, SINGLE_TRIALS)
    cores = tuple(range(len(os.sched_getaffinity(0))))
    for label, work in bench.size(ROWS, QUICK_ROWS):
        cpu = bench.once(measure_cpu, work)
        single = bench.once(measure_single, work, cores=cores)
        batches = bench.once(measure_study, work, trials, cores=cores)
        gains = " | ".join(f"{cpu['seconds'] / one['seconds']:.1f}" for one in (single, batches))
        lines.append(
            f"{label} | `{work.architecture}` `{work.method}` | {gains} | {cpu['rate']:.2f} | {batches['rate']:.2f} "
            f"| {batches['cold']:.0f}"
        )
    header = (
        "problem | scheme | speed, one at a time | speed, in batches | rate on the CPU | in batches | cold start (s)"
    )
    return (
        f"On one {jax.devices()[0].device_kind}, in a study of {trials} trials. "
        f"Rates are means over the first {SINGLE_TRIALS}, in bit/s/Hz.\n\n" + table(header, lines)
    )
