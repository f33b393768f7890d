"""Linear precoders of unit power for a small downlink on every subcarrier.

`effective[k, u]` is user u's channel from orthonormal inputs, with the SNR folded in.
"""

import math
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from jaxhbf.numerics import factor, tiny
from jaxhbf.numerics.dense import abs2, adjoint, divide, matmul, normalise
from jaxhbf.numerics.fence import fence
from jaxhbf.solvers.allocation import amplitude, band_water_filling, mmse_combiner, unit_mean_power, water_filling
from jaxhbf.solvers.fractional import Auxiliary, best_auxiliary, sinr
from jaxhbf.solvers.solution import Solution, improve

BISECTIONS = 24
LEAST_SHARE = 0.01
"""Of the mean power, so that a subcarrier which starts without any can still gain some."""


@jax.jit
def sum_rates(
    effective: Complex[Array, "k user input"], precoder: Complex[Array, "k input user"], weights: Float[Array, " user"]
) -> Float[Array, " k"]:
    """The weighted sum rate of each subcarrier."""
    return fence(weights[None] * jnp.log1p(sinr(matmul(effective, precoder)))).sum(1) / math.log(2)


def digital_step(
    effective: Complex[Array, "k user input"],
    auxiliary: Auxiliary,
    weights: Float[Array, " user"],
    over_band: bool = False,
) -> Complex[Array, "k input user"]:
    """The precoder that maximises the surrogate within the power limit, then raised to that limit."""
    left, values, right = factor.svd(auxiliary.filter.conj()[..., None] * effective)
    pull = values[..., None] * adjoint(left) * auxiliary.target(weights)[:, None]
    return within_power(pull, values, right, over_band)


def power_multiplier(pull: Complex[Array, "k mode stream"], values: Float[Array, "k mode"]) -> Float[Array, " k"]:
    """The multiplier that gives `pull / (values^2 + multiplier)` unit power, by bisection of its logarithm."""
    energy, squares = abs2(pull).sum(2).T, (values**2).T

    def halve(index: Array, multiplier: Array) -> Array:
        power = tiny.total(divide(divide(energy, squares + multiplier[None]), squares + multiplier[None]))
        return multiplier * jnp.exp(jnp.where(power > 1, 8.0, -8.0) * 0.5**index)

    # The multiplier lies below the root of the total energy; the search covers e^-32 of that upward.
    return jax.lax.fori_loop(0, BISECTIONS, halve, jnp.sqrt(tiny.total(energy)) * math.exp(-16))


def within_power(
    pull: Complex[Array, "k mode stream"],
    values: Float[Array, "k mode"],
    right: Complex[Array, "k mode input"],
    over_band: bool = False,
) -> Complex[Array, "k input stream"]:
    """`right^H (values^2 + multiplier)^-1 pull` at unit power. `over_band`, all subcarriers have one multiplier."""
    if over_band:
        multiplier = power_multiplier(pull.reshape(1, -1, pull.shape[2]) / len(pull) ** 0.5, values.reshape(1, -1))
    else:
        multiplier = power_multiplier(pull, values)
    precoder = matmul(adjoint(right), divide(pull, (values**2 + multiplier[:, None])[..., None]))
    return unit_mean_power(precoder, over_band)


def better_precoder(
    rates_of: Callable[[Array], Float[Array, " k"]], over_band: bool, one: Array, other: Array
) -> tuple[Complex[Array, "k input stream"], Float[Array, ""]]:
    """The better of two on each subcarrier, and its mean rate. Subcarriers that share their power are not mixed."""
    rates = jax.vmap(rates_of)(jnp.stack([one, other]))
    rates = rates.mean(1, keepdims=True) if over_band else rates
    return jnp.where((rates[1] > rates[0])[:, None, None], other, one), jnp.fmax(*rates).mean()


@jax.jit
def _uplink(effective: Array, powers: Array) -> tuple[Array, Array]:
    """The SINRs and the MMSE filters of the dual uplink."""
    sent = tiny.inward(adjoint(effective * amplitude(powers)[..., None]))
    ridge = fence(tiny.ridge(sent))
    return fence(ridge.sinr(sent)).T, tiny.outward(ridge.filter())


@jax.jit
def scheduled(
    effective: Complex[Array, "k user input"], weights: Float[Array, " user"]
) -> tuple[Float[Array, "k user"], Complex[Array, "k input user"]]:
    """Water-filled powers and an MMSE precoder for the best set of users on each subcarrier.

    Sets are tried by dropping the user who gains least, one at a time. That breaks the tie between
    users with the same channel, on which WMMSE alone would stay.
    """

    def share(_: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        """The water-filled powers for the uplink's gains at these powers, and that uplink."""
        ratio, filters = _uplink(effective, state[0])
        return water_filling(divide(ratio, state[0]), weights), state[0], ratio, filters

    def drop_one(_: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        served, best_rate, best_powers, best_filters = state
        even = divide(served, served.sum(1, keepdims=True))
        # First at even powers, then at water-filled ones. As a loop, that is compiled once.
        _, powers, ratio, filters = jax.lax.fori_loop(0, 2, share, (even, even, even, best_filters))
        rates = weights[None] * jnp.log1p(ratio)
        weakest, rate = jnp.where(served > 0, rates, jnp.inf).argmin(1), rates.sum(1)
        stays = rate <= best_rate
        return (
            served * (1 - jax.nn.one_hot(weakest, len(weights), dtype=served.dtype)),
            jnp.maximum(rate, best_rate),
            jnp.where(stays[:, None], best_powers, powers),
            jnp.where(stays[:, None, None], best_filters, filters),
        )

    sizes = fence(abs(effective.real) + abs(effective.imag)).sum(2)
    everyone = jnp.where((weights > 0)[None] & (sizes != 0), jnp.ones_like(sizes), 0)
    first = everyone, jnp.full_like(sizes[:, 0], -1), everyone, jnp.zeros_like(adjoint(effective))
    _, _, powers, filters = jax.lax.fori_loop(0, len(weights), drop_one, first)
    return powers, normalise(filters, 1) * amplitude(powers)[:, None]


def first_precoder(
    effective: Complex[Array, "k user input"], weights: Float[Array, " user"], over_band: bool
) -> Complex[Array, "k input user"]:
    """That of `scheduled`. WMMSE never serves a user whom it leaves out, so it must know each subcarrier's power.

    `over_band`, that is taken to be what the users would water-fill if they cooperated.
    """
    if not over_band:
        return scheduled(effective, weights)[1]
    modes = factor.svd(effective * (weights > 0)[None, :, None])[1]
    levels = jnp.sqrt(band_water_filling(modes**2).sum(1) + LEAST_SHARE)[:, None, None]
    return unit_mean_power(levels * scheduled(levels * effective, weights)[1], over_band)


def wmmse(
    effective: Complex[Array, "k user input"],
    weights: Float[Array, " user"],
    start: Complex[Array, "k input user"] | None = None,
    *,
    steps: int = 100,
    tolerance: float = 1e-4,
    over_band: bool = False,
) -> Solution:
    """WMMSE (Shi et al., 2011) on each subcarrier, from `scheduled` or from `start` where that is better."""
    better = partial(better_precoder, lambda precoder: sum_rates(effective, precoder, weights), over_band)

    def update(precoder: Array) -> tuple[Array, Array]:
        auxiliary = best_auxiliary(matmul(effective, precoder), weights)
        return better(precoder, digital_step(effective, auxiliary, weights, over_band))

    precoder = first_precoder(effective, weights, over_band)
    if start is not None:
        precoder = better(precoder, start)[0]
    value = sum_rates(effective, precoder, weights).mean()
    return improve(update, precoder, value, steps=steps, tolerance=tolerance)


def zero_forcing(
    effective: Complex[Array, "k user input"], weights: Float[Array, " user"]
) -> Complex[Array, "k input user"]:
    """Beams that null the other users, water-filled. Of users who cannot be told apart, the first is served."""
    columns = normalise(adjoint(effective), 1) * (weights > 0)[None, None]
    root = tiny.whitener(columns)
    beams = normalise(matmul(matmul(columns, root), adjoint(root)), 1)
    gains = abs2(jnp.diagonal(matmul(effective, beams), axis1=1, axis2=2))
    return beams * amplitude(water_filling(gains, weights))[:, None]


def equal_power_inverse(effective: Complex[Array, "k user input"], *, nulling: bool) -> Complex[Array, "k input user"]:
    """The columns of `T^H (T T^H + users I)^-1`, or with `nulling` of the pseudo-inverse of T, at equal powers."""
    if nulling:
        beams = factor.in_small_batches(jnp.linalg.pinv, normalise(effective, 2))
    else:
        beams = mmse_combiner(adjoint(effective) / effective.shape[1] ** 0.5)
    return normalise(normalise(beams, 1) * effective.any(2)[:, None], (1, 2))
