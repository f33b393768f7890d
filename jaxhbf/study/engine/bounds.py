"""The upper bound of a trial, which is computed once for all the schemes that share it."""

import functools
import threading
from collections.abc import Callable, Hashable
from typing import Any

import jax
import numpy as np

from jaxhbf.channel.channel import Channel
from jaxhbf.hardware.beamformer import Design
from jaxhbf.metrics.bound import Bound
from jaxhbf.metrics.metric import Metric
from jaxhbf.study.engine import steps
from jaxhbf.study.scenario.case import Case
from jaxhbf.study.scenario.settings import SETTINGS

MOST_KEPT = 2**16
_finding = threading.Lock()


@functools.lru_cache(MOST_KEPT)
def _slot(*key: Hashable) -> tuple[threading.Lock, list[Metric]]:  # pyright: ignore
    """Where the bound with this key is kept. A second thread waits for the first, and does not repeat its work."""
    return threading.Lock(), []


def with_shared_bound(
    compiled: Callable[..., Callable[[], Any]],
    case: Case,
    numbers: steps.Numbers,
    true: Channel,
    design: Design,
    metrics: list[Metric],
    trials: Hashable,
) -> list[Metric]:
    """The metrics, with the bound's value in place of its metric. `trials` tells these trials from all others."""
    if not any(type(metric) is Bound for metric in metrics):
        return metrics
    inputs = compiled(steps.bound_inputs, case.measurement, numbers, true, design)()
    of_channel = [
        (name, np.asarray(value).tobytes()) for name, value in numbers.items() if SETTINGS[name].shapes_channel
    ]
    with _finding:
        lock, known = _slot(
            trials, case.channel, *of_channel, jax.tree.structure(inputs), np.asarray(inputs.snr).tobytes()
        )
    with lock:
        if not known:
            known.append(jax.device_get(compiled(steps.bound, case.channel, true, inputs)()))
    return [known[0] if type(metric) is Bound else metric for metric in metrics]
