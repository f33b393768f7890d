"""The one entry to every scheme."""

import dataclasses
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from jaxhbf.channel.channel import as_channel
from jaxhbf.channel.types import ChannelLike
from jaxhbf.hardware.architecture import Architecture, check_shapes
from jaxhbf.hardware.beamformer import Design, Status
from jaxhbf.hardware.delays import WithDelays
from jaxhbf.hardware.digital import Digital
from jaxhbf.methods import catalogue
from jaxhbf.methods.method import Method, Problem
from jaxhbf.methods.switch.rounding import MOST_FREE, ExhaustiveFinish
from jaxhbf.metrics.rates import user_weights
from jaxhbf.numerics import checks
from jaxhbf.numerics.checks import InputError
from jaxhbf.numerics.types import Count, RealArray, Scalar


def check_scheme(
    architecture: Architecture, method: Method, tx_antennas: int, rows: int, streams: Count | None, *, downlink: bool
) -> int:
    """Refuse sizes that the scheme cannot have. Gives the number of streams."""
    catalogue.require_fit(method.name, type(architecture), downlink=downlink)
    chains, digital = architecture.rf_chains, isinstance(architecture, Digital)
    if chains > tx_antennas and not digital:
        raise InputError(f"There are more RF chains ({chains}) than transmit antennas: use 1 to {tx_antennas}.")
    if isinstance(architecture, WithDelays) and architecture.delays > tx_antennas:
        raise InputError(f"There are more delays ({architecture.delays}) than antennas: use 1 to {tx_antennas}.")
    method.check(architecture, tx_antennas, rows)
    if downlink:
        if streams is not None and checks.count("streams", streams) != rows:
            raise InputError(f"A downlink has one stream for each of its {rows} users: leave streams out.")
        return rows
    if streams is None:
        return min(chains, rows, tx_antennas)
    streams = checks.count("streams", streams)
    if streams > chains and not digital:
        raise InputError(f"There are more streams ({streams}) than RF chains: use 1 to {chains}, or more chains.")
    if streams > min(rows, tx_antennas):
        raise InputError(
            f"There are more streams ({streams}) than antennas at one end: use 1 to {min(rows, tx_antennas)}."
        )
    return streams


def refuse_too_large(found: Design) -> None:
    """Raise if an exhaustive search was left out for its size."""
    if (found.status == Status.TOO_LARGE).any():  # pyright: ignore
        raise InputError(
            f"The relaxation left 2^{int(found.steps['free'].max())} candidates, and the limit of an exhaustive "
            f"search is 2^{MOST_FREE}: use fewer antennas or chains, or tabu search."
        )


def _solve(problem: Problem, method: Method, key: PRNGKeyArray, history: bool) -> Design:
    if not isinstance(problem.architecture, Digital):
        check_shapes(problem.architecture, problem.apertures[0], key)
    found = method(problem, key)
    finite = jnp.array([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves((found.tx, found.rx))]).all()
    # An overflow can also end in zeros, which would pass for a design.
    factors = [abs(part).max() for part in (problem.channel.left, problem.channel.right) if part is not None]
    strongest = math.prod(factors, start=jnp.sqrt(problem.snr))
    finite &= jnp.isfinite(strongest**2 * float(math.prod(problem.channel.shape)))
    status = jnp.where(finite, found.status, int(Status.NOT_FINITE))
    return dataclasses.replace(found, status=status, history=found.history if history else {})


@eqx.filter_jit
def _design(problem: Problem, method: Method, key: PRNGKeyArray, history: bool) -> Design:
    arrays, rest = eqx.partition((problem, method), eqx.is_array)

    @jax.jit
    def solve(arrays: Any, key: PRNGKeyArray) -> Design:
        problem, method = eqx.combine(arrays, rest)
        return _solve(problem, method, key, history)

    # Under vmap a CPU takes the designs in turn. Together they would leave the cache, and every loop
    # would copy its state at each step and wait for its slowest member: several times slower.
    in_turn = jax.custom_batching.sequential_vmap(solve)
    return jax.lax.platform_dependent(jax.lax.stop_gradient(arrays), key, cpu=in_turn, default=solve)


def design(
    channel: ChannelLike,
    architecture: Architecture,
    method: Method | str = "direct",
    *,
    snr: Scalar,
    key: PRNGKeyArray,
    streams: Count | None = None,
    weights: RealArray | None = None,
    history: bool = False,
) -> Design:
    """Beamformers for a channel. It is compiled, pure, and safe under `jit`, `vmap` and `grad`.

    Under `vmap` a CPU takes the designs in turn, which is faster there, and an accelerator takes them together.
    Under `grad` the design is a constant. At an optimum, that gives the derivative of the best rate.

    Args:
        channel: A `Channel`, or a link's array (subcarrier, rx, tx).
        architecture: The hardware at both ends. A receiver with fewer antennas than chains uses as
            many chains as it has antennas.
        method: A method, or its name.
        snr: Transmit power per subcarrier over noise power, linear: 100 is 20 dB.
        key: The source of randomness.
        streams: For a link. By default as many as chains, or as antennas if those are fewer.
        weights: (user,), for a downlink; ones by default.
        history: Keep each solver's objective at every step.
    """
    checks.instance("architecture", architecture, Architecture, "Phase(rf_chains=4)")
    checks.instance("method", method, Method | str, '"pga-ts" or PgaTabu()')
    checks.key(key)
    channel = as_channel(channel)
    if isinstance(method, str):
        catalogue.require_fit(method, type(architecture), downlink=channel.downlink)
        method = catalogue.method(method)
    _, rows, tx_antennas = channel.shape
    streams = check_scheme(architecture, method, tx_antennas, rows, streams, downlink=channel.downlink)
    if architecture.needs_band and channel.band is None:
        raise InputError(f"{architecture.name} needs the band: build the channel with dense_channel(H, Band(...)).")
    problem = Problem(
        channel, architecture, checks.scalar("snr", snr, above=0), user_weights(weights, channel), streams
    )
    found = _design(problem, method, key, history)
    if isinstance(method, ExhaustiveFinish) and not checks.is_traced(found):
        refuse_too_large(found)
    return found
