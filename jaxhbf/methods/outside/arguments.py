"""What a plain function may ask for, by naming it."""

import dataclasses
import inspect
import math
from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxhbf.channel.band import Band
from jaxhbf.channel.channel import Channel
from jaxhbf.channel.paths import Paths
from jaxhbf.hardware.delays import WithDelays
from jaxhbf.methods.method import Problem
from jaxhbf.numerics.errors import InputError

dense = jax.jit(Channel.dense)


def as_typed(number: Any) -> float:
    """The shortest decimal that rounds to `number`: 3e11, where single precision holds 299999985664."""
    return float(str(np.asarray(number)[()]))


def frequencies_of(carrier: float, bandwidth: float, subcarriers: int) -> np.ndarray:
    """`Band.frequencies` in double precision."""
    return carrier + (np.arange(subcarriers) - (subcarriers - 1) / 2) * (bandwidth / subcarriers)


def frequencies(band: Band | None) -> np.ndarray | None:
    """A band's frequencies in double precision, if it is known."""
    return band and frequencies_of(as_typed(band.carrier), as_typed(band.bandwidth), band.subcarriers)


def path_fields(paths: Paths) -> dict[str, np.ndarray]:
    """The fields that are set, in double precision."""
    found = {field.name: getattr(paths, field.name) for field in dataclasses.fields(paths)}
    return {
        name: np.asarray(value, complex if name == "gain" else float)
        for name, value in found.items()
        if value is not None
    }


def _longest_delay(problem: Problem) -> float | None:
    hardware = problem.architecture
    return as_typed(hardware.longest(problem.apertures[0])) if isinstance(hardware, WithDelays) else None


def dense_by_user(channel: Channel) -> np.ndarray:
    """H as (subcarrier, rx or user, tx), or for users with arrays (subcarrier, user, rx, tx)."""
    matrices = np.asarray(dense(channel))
    return matrices if channel.users is None else matrices.reshape(len(matrices), channel.users, -1, channel.shape[2])


def _of_receiver(problem: Problem, name: str, default: Any) -> Any:
    """A receiver has no more chains or delays than antennas, and single-antenna users have no hardware."""
    if problem.channel.rx is None:
        return None
    value = getattr(problem.architectures[1], name, default)
    return value if value is None or name == "bits" else min(value, problem.channel.rx.antennas)


OFFERED: dict[str, Callable[[Problem, PRNGKeyArray], Any]] = {
    "H": lambda problem, _: dense_by_user(problem.channel).astype(complex),
    "snr": lambda problem, _: as_typed(problem.snr),
    "rf_chains": lambda problem, _: problem.architecture.rf_chains,
    "streams": lambda problem, _: problem.streams,
    "bits": lambda problem, _: getattr(problem.architecture, "bits", math.inf),
    "weights": lambda problem, _: np.array(problem.weights, float) if problem.channel.downlink else None,
    "frequencies": lambda problem, _: frequencies(problem.channel.band),
    "paths": lambda problem, _: problem.channel.paths and SimpleNamespace(**path_fields(problem.channel.paths)),
    "rng": lambda _, key: np.random.default_rng(np.asarray(jax.random.key_data(key))),
    "users": lambda problem, _: problem.channel.user_count,
    "delays": lambda problem, _: getattr(problem.architecture, "delays", None),
    "max_delay": lambda problem, _: _longest_delay(problem),
    "rx_rf_chains": lambda problem, _: _of_receiver(problem, "rf_chains", None),
    "rx_bits": lambda problem, _: _of_receiver(problem, "bits", math.inf),
    "rx_delays": lambda problem, _: _of_receiver(problem, "delays", None),
}
"""Each argument's value for a problem. What does not apply is `None`."""


def named_arguments(
    function: Callable, label: str, offered: Mapping[str, Any], options: Mapping[str, Any]
) -> list[str]:
    """Which of the `offered` names, the `options` and `options` itself the function takes. `**rest` takes them all."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        raise InputError(f"{label} does not say which arguments it takes: wrap it in a Python function.") from None
    known = [*offered, *options, "options"]
    named = [one for one in parameters if one.kind in (one.POSITIONAL_OR_KEYWORD, one.KEYWORD_ONLY)]
    for one in parameters:
        needed = one.default is one.empty and one.kind not in (one.VAR_KEYWORD, one.VAR_POSITIONAL)
        if needed and (one.name not in known or one not in named):
            raise InputError(
                f"{label} takes the argument {one.name!r}, which jaxhbf cannot supply. A function may name: "
                f"{', '.join(offered)}, options. Give any other a default, or a value with --option {one.name}=VALUE."
            )
    if clash := set(options) & set(offered):
        raise InputError(f"{min(clash)} is a setting of the scheme, and cannot be an option of {label}.")
    if any(one.kind is one.VAR_KEYWORD for one in parameters):
        return known
    taken = [one.name for one in named if one.name in known]
    if "options" not in taken and (unused := set(options) - set(taken)):
        raise InputError(f"{label} has no argument {min(unused)!r}, so it cannot take that option.")
    return taken
