"""The one entry to every scheme."""

import dataclasses
import math
import warnings
from collections.abc import Callable
from typing import Any, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxhbf.channel.channel import as_channel
from jaxhbf.channel.types import ChannelLike
from jaxhbf.hardware.architecture import Architecture, check_shapes
from jaxhbf.hardware.beamformer import Design, Status
from jaxhbf.hardware.digital import Digital
from jaxhbf.methods import catalogue
from jaxhbf.methods.derivatives.attach import band_follows, ends_of, with_ends
from jaxhbf.methods.derivatives.rules import differentiated, require_derivative
from jaxhbf.methods.derivatives.tangents import held
from jaxhbf.methods.method import Method, Problem
from jaxhbf.methods.outside.outside import Outside, accept, accept_design
from jaxhbf.methods.sizes import capped_chains, check_scheme, if_unlike, is_ours
from jaxhbf.methods.switch.rounding import MOST_FREE, ExhaustiveFinish
from jaxhbf.methods.users import without_arrays
from jaxhbf.metrics.rates import user_weights
from jaxhbf.numerics import checks
from jaxhbf.numerics.errors import InputError
from jaxhbf.numerics.types import Count, RealArray, Scalar

__all__ = ["capped_chains", "check_scheme", "design", "is_ours", "pose", "solve"]


def refuse_too_large(found: Design) -> None:
    """Raise if an exhaustive search was left out for its size."""
    if np.any(found.status == Status.TOO_LARGE):
        raise InputError(
            f"The relaxation left 2^{int(found.steps['free'].max())} candidates, and the limit of an exhaustive "
            f"search is 2^{MOST_FREE}: use fewer antennas or chains, or tabu search."
        )


def _solve(problem: Problem, method: Method, key: PRNGKeyArray, history: bool) -> Design:
    ends = list(zip(problem.architectures, problem.apertures, strict=True))
    for hardware, aperture in ends[: 1 if problem.rx_architecture is None else 2]:
        if not isinstance(hardware, Digital):
            check_shapes(hardware, aperture, key)

    def call(problem: Problem) -> Design:
        found = method(problem, key)
        checks.instance(f"The result of {method.name}", found, Design, "complete(problem, tx, rx)")
        return found

    one_antenna = problem.channel.users is not None and ends[1][1].antennas == 1
    if one_antenna and (is_ours(method) or not method.user_arrays):
        found = without_arrays(problem, call, key)
    else:
        found = call(problem)
    finite = jnp.array([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves((found.tx, found.rx))]).all()
    # An overflow can also end in zeros, which would pass for a design.
    factors = [abs(part).max() for part in (problem.channel.left, problem.channel.right) if part is not None]
    strongest = math.prod(factors, start=jnp.sqrt(problem.snr))
    finite &= jnp.isfinite(strongest**2 * float(math.prod(problem.channel.shape)))
    status = jnp.where(finite, found.status, int(Status.NOT_FINITE))
    return dataclasses.replace(found, status=status, history=found.history if history else {})


@eqx.filter_jit
def solve(problem: Problem, method: Method, key: PRNGKeyArray, history: bool) -> Design:
    """A `Method`'s design, with its status."""
    arrays, rest = eqx.partition((problem, method), eqx.is_array)

    @jax.jit
    def one(arrays: Any, key: PRNGKeyArray) -> Design:
        problem, method = eqx.combine(arrays, rest)
        return _solve(problem, method, key, history)

    # Under vmap a CPU takes the designs in turn. Together they would leave the cache, and every loop
    # would copy its state at each step and wait for its slowest member: several times slower.
    in_turn = jax.custom_batching.sequential_vmap(one)
    return jax.lax.platform_dependent(jax.lax.stop_gradient(arrays), key, cpu=in_turn, default=one)


_as_written = eqx.filter_jit(_solve)


def _with_derivative(problem: Problem, method: Method, key: PRNGKeyArray, history: bool, whole: bool) -> Design:
    """`solve`, with the `whole` derivative, or with just that of delays as the frequencies move."""
    if whole and is_ours(method):
        require_derivative(problem, method)
        found = solve(held(problem), held(method), key, history)
        return differentiated(problem, method, key, found) if checks.is_traced(problem) else found
    if whole and checks.is_traced((problem, method)):
        return _as_written(problem, method, key, history)
    found = solve(problem, method, key, history)
    if checks.is_traced(problem.channel.band) and any(end.needs_band for end in problem.architectures):
        return with_ends(found, band_follows(problem, ends_of(found)))
    return found


def uses_geometry(architecture: Architecture, method: Method) -> bool:
    """Whether the scheme's design depends on where the antennas are."""
    return method.uses_geometry or architecture.needs_band or architecture.needs_rows


def assumed_geometry(problem: Problem, method: Method) -> str | None:
    """A warning if the scheme depends on arrays that the caller has not described."""
    placed = [hardware for hardware in problem.architectures if uses_geometry(hardware, method)]
    if not (problem.channel.assumed_arrays and placed):
        return None
    return (
        f"{placed[0].name} with {method.name} depends on where the antennas are, and half-wavelength lines "
        "are assumed. Say what they are, as in dense_channel(H, band, tx=upa(4, 8), rx=ula(16))."
    )


def pose(
    channel: ChannelLike,
    architecture: Architecture,
    method: Method,
    snr: Scalar,
    streams: Count | None,
    weights: RealArray | None,
    rx_architecture: Architecture | None = None,
) -> Problem:
    """The checked arguments of `design`."""
    channel = as_channel(channel, factor=not isinstance(method, Outside))
    antennas = channel.shape[2], None if channel.rx is None else channel.shape[1] // (channel.users or 1)
    streams = check_scheme(
        architecture, method, *antennas, streams, users=channel.user_count, rx_architecture=rx_architecture
    )
    for hardware in (architecture, rx_architecture or architecture):
        if hardware.needs_band and channel.band is None:
            raise InputError(f"{hardware.name} needs the band: build the channel with dense_channel(H, Band(...)).")
    checked = checks.scalar("snr", snr, above=0), user_weights(weights, channel)
    return Problem(channel, architecture, *checked, streams, if_unlike(architecture, rx_architecture))


def design(
    channel: ChannelLike,
    architecture: Architecture,
    method: Method | str | Callable = "direct",
    *,
    snr: Scalar,
    key: PRNGKeyArray,
    streams: Count | None = None,
    weights: RealArray | None = None,
    history: bool = False,
    project: bool = False,
    rx_architecture: Architecture | None = None,
    differentiable: bool = False,
) -> Design:
    """Beamformers for a channel. It is compiled, pure, and safe under `jit`, `vmap` and `grad`.

    Under `vmap` a CPU takes the designs in turn, which is faster there, and an accelerator takes them together.
    Under `grad` the design is a constant by default, though delays follow the frequencies. That is the derivative of
    the rate only at an optimum of that very rate.

    Args:
        channel: A `Channel`, or a link's array (subcarrier, rx, tx).
        architecture: The transmitter's hardware, and by default the receiver's. A receiver with fewer antennas than
            chains then uses as many chains as it has antennas, which `capped_chains` puts into words.
        method: A method, its name, or your own plain function. That cannot be traced. Your own design is
            checked against the hardware and the power limit, unless it is traced.
        snr: Transmit power per subcarrier over noise power, linear: 100 is 20 dB.
        key: The source of randomness.
        streams: For a link, or for each user with an array. By default as many as the chains and antennas of
            both ends allow, and at least one.
        weights: (user,), for a downlink; ones by default.
        history: Keep each solver's objective at every step.
        project: If your own design fails the check, warn and take the nearest one that passes.
        rx_architecture: The hardware of the receiver, or of each user with an array. It may not have more chains
            than antennas.
        differentiable: Give the same design its true first derivative, with discrete settings held. A scheme that has
            none raises an error. Your own `Method` is differentiated as written, also in its fields.
    """
    checks.instance("differentiable", differentiable, bool | np.bool_, "True or False")
    checks.instance("architecture", architecture, Architecture, "Phase(rf_chains=4)")
    checks.instance("rx_architecture", rx_architecture, Architecture | None, "Phase(rf_chains=2)")
    if callable(method) and not isinstance(method, Method | type):
        method = Outside(method)
    checks.instance("method", method, Method | str, '"pga-ts", PgaTabu() or a function')
    checks.key(key)
    if isinstance(method, str):
        catalogue.require_fit(method, type(architecture), downlink=getattr(channel, "downlink", False))
    method = catalogue.method(method) if isinstance(method, str) else cast(Method, method)
    problem = pose(channel, architecture, method, snr, streams, weights, rx_architecture)
    if assumed := assumed_geometry(problem, method):
        warnings.warn(assumed, stacklevel=2)
    if isinstance(method, Outside):
        if differentiable:
            raise InputError(
                f"{method.name} is a plain function, which JAX cannot differentiate: write it as a subclass of Method."
            )
        found, moved = accept(problem, method.function(**method.arguments(problem, key)), project=project)
    else:
        found, moved = _with_derivative(problem, method, key, history, bool(differentiable)), 0.0
        if not checks.is_traced(found):
            if isinstance(method, ExhaustiveFinish):
                refuse_too_large(found)
            if not is_ours(method):
                found, moved = accept_design(problem, found, project=project)
    if moved:
        warnings.warn(f"The design of {method.name} was moved by {moved:.2%} of its norm to fit.", stacklevel=2)
    return found
