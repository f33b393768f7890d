"""Many trials at once, on an accelerator. One trial's small matrices would leave most of it idle."""

import functools
import operator
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from jaxhbf.hardware.beamformer import Design
from jaxhbf.methods.outside.outside import Accepted
from jaxhbf.metrics.metric import Metric
from jaxhbf.numerics.dense import rounded_up
from jaxhbf.study.engine import steps
from jaxhbf.study.engine.bounds import with_shared_bound
from jaxhbf.study.engine.drawn import Data
from jaxhbf.study.engine.outside.pool import Caller
from jaxhbf.study.engine.stages import compiled
from jaxhbf.study.engine.trial import FIRST_FOR_TRAINING, Trial, Values, recorded
from jaxhbf.study.scenario.case import Case
from jaxhbf.study.scenario.settings import SETTINGS

LARGEST_BATCH = 256
MOST_WORKERS = 4
"""Threads that feed an accelerator, by default. They compile side by side, and share its memory."""
_on_device = threading.Lock()
"""Designs take turns, so that each is timed alone."""


def device_bytes() -> int | None:
    """The memory of the accelerator that JAX computes on, or `None` on a CPU."""
    device = jax.devices()[0]
    return None if device.platform == "cpu" else (device.memory_stats() or {}).get("bytes_limit")


def batch_size(case: Case, workers: int) -> int:
    """The most trials to take at once: a power of two. The user's own code is called for one trial at a time."""
    if case.code or case.programs or (memory := device_bytes()) is None:
        return 1
    fitting = int(np.clip(memory // (workers * case.working_bytes), 1, LARGEST_BATCH))
    return 1 << (fitting.bit_length() - 1)


@functools.cache
def _for_each_trial(stage: Callable) -> Callable:
    def batched(case: Any, *arguments: Any) -> Any:
        return jax.vmap(functools.partial(stage, case))(*arguments)

    batched.__name__ = f"{stage.__name__}_batch"
    return batched


def _compiled(stage: Callable, case: Any, *arguments: Any) -> Callable[[], Any]:
    """`compiled`, for arguments with a first axis for the trials."""
    return compiled(_for_each_trial(stage), case, *arguments)


def run_batch(
    case: Case, numbers: np.ndarray, data: Data, seed: int, trials: np.ndarray, caller: Caller, keep: bool
) -> Iterator[tuple[Trial, Values]]:
    """`run_trial` for each row of the `numbers`, the `data` and the `trials`. Each gets an equal share of the time.

    The batch is filled up to a power of two, so that few sizes are compiled. With `keep`, the first has its channel.
    """
    rows = np.minimum(np.arange(rounded_up(len(trials))), len(trials) - 1)
    traced = {name: column[rows].astype(np.float64) for name, column in zip(case.traced, numbers.T, strict=True)}
    of_channel = {name: value for name, value in traced.items() if SETTINGS[name].shapes_channel}
    counted = (trials[rows] + FIRST_FOR_TRAINING * case.channel.training).astype(np.int32)
    with jax.enable_x64(case.channel.double):
        arrays = {name: array[rows] for name, array in data.items()}
        drawn = _compiled(steps.draw, case.channel, of_channel, arrays, np.full_like(counted, seed), counted)()
        if case.estimator is not None:
            sounding = _compiled(steps.send_pilots, case.sounding, traced, drawn)()
            drawn = drawn._replace(other=_compiled(steps.estimate, case.estimation, sounding)())
        ready = _compiled(steps.design, case.for_design, traced, *jax.block_until_ready((drawn.seen, drawn.key)))
        with _on_device:
            start = time.perf_counter()
            designs = jax.block_until_ready(ready())
            seconds = (time.perf_counter() - start) / len(trials)
        matrices = Design(designs.tx, designs.rx, designs.status)
        metrics = [one for one in case.metrics if isinstance(one, Metric)]
        metrics = jax.tree.map(lambda leaf: np.stack([leaf] * len(rows)), metrics)
        these = caller.run, seed, counted.tobytes()
        metrics = with_shared_bound(_compiled, case, traced, drawn.true, matrices, metrics, these)
        measured = _compiled(steps.measure, case.measurement, traced, drawn, matrices, metrics)()
        channel: Any = jax.tree.map(lambda leaf: leaf[0], drawn.true) if keep else None
    # Only a user's own metric would look at the measured design, and it is large.
    found = jax.device_get((designs, measured._replace(design=None)))
    for row, trial in enumerate(trials.tolist()):
        design, own = jax.tree.map(operator.itemgetter(row), found)
        yield recorded(case, channel, Accepted(design, 0.0), seconds, own, caller, trial)
        channel = None
