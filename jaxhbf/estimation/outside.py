"""A user's plain function as an estimator: the arguments that it may name, and the check of what it returns."""

import operator
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxhbf.channel.channel import Channel, dense_channel, numerical_rank
from jaxhbf.estimation.estimator import downlink_of
from jaxhbf.estimation.sounding import Sounding
from jaxhbf.methods.outside.arguments import as_typed, frequencies
from jaxhbf.methods.outside.matrices import numeric
from jaxhbf.numerics import checks
from jaxhbf.numerics.dense import rounded_up
from jaxhbf.numerics.errors import InputError

_NAMES = ("Y", "X", "W", "snr", "frequencies", "carrier", "tx_positions", "rx_positions", "rng")
OFFERED = {name: operator.itemgetter(name) for name in _NAMES}
"""The arguments that it may name, from one user's `plain_arguments` and its generator."""
_factored = eqx.filter_jit(dense_channel)


def plain_arguments(sounding: Sounding, user: int) -> dict[str, Any]:
    """One user's sounding, or a link's, in NumPy. X and W have a subcarrier axis only if either has delays."""
    Y, X, W = (
        part if part is None else np.asarray(part)[user if sounding.users else ...].astype(complex)
        for part in (sounding.Y, sounding.X, sounding.W)
    )
    assert Y is not None and X is not None
    W = np.tile(np.eye(sounding.rx.antennas, dtype=complex), (1, Y.shape[1], 1, 1)) if W is None else W
    X, W = (part[0] if len(X) == len(W) == 1 else part.repeat(len(Y) // len(part), 0) for part in (X, W))
    found = {"Y": Y, "X": X, "W": W, "snr": as_typed(sounding.snr), "frequencies": frequencies(sounding.band)}
    found["carrier"] = sounding.band and as_typed(sounding.band.carrier)
    return found | {f"{end}_positions": np.asarray(getattr(sounding, end).positions, float) for end in ("tx", "rx")}


def subcarriers_last(arguments: dict[str, Any]) -> dict[str, Any]:
    """The same with MATLAB's order of axes."""
    moved = ("Y", "X", "W")[: 3 if arguments["X"].ndim == 3 else 1]
    return arguments | {name: np.moveaxis(arguments[name], 0, -1) for name in moved}


def _checked(returned: Any, sounding: Sounding, *, matlab: bool) -> np.ndarray:
    if isinstance(returned, Mapping):
        if "H" not in returned:
            raise InputError(f"It must return the channel H, not {', '.join(map(str, returned)) or 'nothing'}.")
        returned = returned["H"]
    sizes = {"subcarrier": sounding.Y.shape[-3], "rx": sounding.rx.antennas, "tx": sounding.tx.antennas}
    sizes = {name: sizes[name] for name in (("rx", "tx", "subcarrier") if matlab else sizes)}
    matrices = numeric("Its estimate", returned)
    if [size for size in matrices.shape if size != 1] == [size for size in sizes.values() if size != 1]:
        matrices = matrices.reshape(*sizes.values())
    checks.shape("Its estimate", matrices, **sizes)
    matrices = np.moveaxis(matrices, -1, 0) if matlab else matrices
    if not abs(matrices).max() < np.finfo(jnp.result_type(float)).max ** 0.5:
        raise InputError("Its estimate has entries that are not finite, or too large to square.")
    return matrices.astype(jnp.result_type(complex))


def estimate_outside(
    call: Callable[[dict[str, Any]], Any], sounding: Sounding, key: PRNGKeyArray, *, matlab: bool = False
) -> Channel:
    """The estimate of a function. `call` takes the context of `OFFERED`, for one user at a time."""
    found = []
    for user in range(sounding.users or 1):
        arguments = plain_arguments(sounding, user)
        arguments["rng"] = np.random.default_rng([*np.asarray(jax.random.key_data(key)), user])
        found.append(_checked(call(subcarriers_last(arguments) if matlab else arguments), sounding, matlab=matlab))
    if sounding.users:
        return downlink_of(sounding, jnp.asarray(np.stack(found)))
    rank = rounded_up(numerical_rank(found[0]))
    return _factored(found[0], sounding.band, sounding.tx, sounding.rx, rank=rank)
