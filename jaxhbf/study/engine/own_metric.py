"""Calling a user's metric, and checking what it returns."""

import re
from collections.abc import Callable, Container, Mapping
from typing import Any

import numpy as np

from jaxhbf.channel.channel import Channel
from jaxhbf.methods.outside.arguments import as_typed, dense_by_user, frequencies
from jaxhbf.methods.outside.matrices import numeric
from jaxhbf.metrics.catalogue import METRICS
from jaxhbf.numerics.conditioning import in_double
from jaxhbf.numerics.errors import InputError
from jaxhbf.study.engine.outside.pool import Caller
from jaxhbf.study.engine.steps import Measured
from jaxhbf.study.scenario.questions.metrics import OwnMetric
from jaxhbf.study.scenario.settings import SETTINGS

_RESULTS = """scheme trial user device receiver served architecture rx_architecture method has_power own_hardware
    energy_efficiency throughput throughput_per_watt net_rate power tx_power rx_power device_power blocked served_rate
    empty_subcarriers occupied_rate rate_difference failed trials rates user_rates starved_users receivers fingerprint
    axes scenario settings schemes channel versions format_version occupied_share results ranking other_goals"""
TAKEN = {*_RESULTS.split(), *SETTINGS, *(name for kind in METRICS.values() for name in kind.quantities)}
"""The names that the results, the tables or the files already use."""


def _offered(channel: Channel, measured: Measured, weights: tuple[float, ...] | None) -> dict[str, Callable[[], Any]]:
    """Each argument's recipe. What a design does not have is `None`."""
    rates = in_double(measured.reception.rates).mean(0)
    recipes: dict[str, Callable[[], Any]] = {
        "H": lambda: in_double(dense_by_user(channel)),
        "snr": lambda: as_typed(measured.snr),
        "frequencies": lambda: frequencies(channel.band),
        "rate": lambda: float(in_double(measured.subcarrier_rates).mean()),
        "user_rates": lambda: rates,
        "sinr": lambda: in_double(measured.reception.sinr),
        "weights": lambda: np.array(weights or np.ones_like(rates)),
    }
    for letter, end in (("F", measured.design.tx), ("W", measured.design.rx)):
        for suffix, part in (("", "matrix"), ("_RF", "analog"), ("_BB", "digital")):
            recipes[letter + suffix] = lambda end=end, part=part: _on_host(getattr(end, part, None))
    return recipes


def _on_host(matrix: Any) -> np.ndarray | None:
    return None if matrix is None else in_double(matrix)


def _checked(name: Any, value: Any, users: int, taken: Container[str]) -> np.ndarray:
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z]\w{0,49}", name, re.ASCII):
        raise InputError(
            f"{name!r} cannot name a value, as it also names a file and a MATLAB variable: use a letter, and then up "
            "to 49 letters, digits or _."
        )
    if name in TAKEN or name in taken or re.search(r"_ci95$|_vs_|^user_rate_\d", name):
        raise InputError(f"The name {name!r} is taken in the results: return this value under another.")
    array = numeric(name, value)
    if array.dtype.kind == "c":
        raise InputError(f"{name} is complex: return its real part or its magnitude.")
    if array.size != 1 and array.shape != (users,):
        raise InputError(f"{name} has the shape {array.shape}: return one number, or one for each user.")
    return array.reshape(()) if array.size == 1 else array


def call_metric(
    metric: OwnMetric,
    channel: Channel,
    measured: Measured,
    weights: tuple[float, ...] | None,
    caller: Caller,
    trial: int,
) -> Any:
    """What the function returns for a design."""
    offered, given = _offered(channel, measured, weights), metric.options | {"options": dict(metric.options)}
    arguments = {name: given[name] if name in given else offered[name]() for name in metric.arguments}
    return caller.call(metric.program, arguments, trial).result


def checked_values(returned: Any, users: int, taken: Container[str]) -> dict[str, np.ndarray]:
    """The values that a user's metric has returned. `taken` has the names that other metrics have given."""
    if not isinstance(returned, Mapping) or not returned:
        raise InputError(f'It must return a dictionary of numbers, such as {{"papr": 3.1}}, not {returned!r:.40}.')
    return {name: _checked(name, value, users, taken) for name, value in returned.items()}
