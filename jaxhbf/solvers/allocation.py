"""Power allocation and the MMSE combiner."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from jaxhbf.numerics import checks, tiny
from jaxhbf.numerics.dense import divide, epsilon, normalise
from jaxhbf.numerics.types import ComplexArray, RealArray


@jax.custom_jvp
def amplitude(powers: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The root of each power. A stream that is off stays off, so the derivative at zero is zero."""
    return jnp.sqrt(powers)


amplitude.defjvps(lambda tangent, root, _: tangent * divide(0.5, root))


def water_filling(gains: RealArray, weights: RealArray | None = None) -> Float[Array, "..."]:
    """The powers, summing to one along the last axis, that maximise `sum w log(1 + gain power)`.

    Args:
        gains: (..., stream): each stream's SNR if it had all the power. All zeros get no power.
        weights: (stream,); ones by default.

    Examples:
        >>> [f"{power:.3f}" for power in hbf.water_filling([4.0, 2.0, 0.1])]
        ['0.625', '0.375', '0.000']
    """
    gains = checks.real("gains", gains, least=0)
    weights = jnp.broadcast_to(1.0 if weights is None else checks.real("weights", weights, least=0), gains.shape)
    worth = gains * weights
    best = worth.max(-1, keepdims=True)
    # Floors count from the lowest one, or the water would vanish beside them at a low SNR.
    depth = jnp.minimum(divide(divide(best - worth, best), worth), 1e30)
    weights = jnp.where(worth > 0, weights, 0)
    flooded = jnp.where(depth[..., None, :] <= depth[..., None], weights[..., None, :], 0)
    levels = divide(1 + (flooded * depth[..., None, :]).sum(-1), flooded.sum(-1))
    level = jnp.where(worth > 0, levels, 1e30).min(-1, keepdims=True)
    powers = weights * jnp.maximum(level - depth, 0)
    return divide(powers, powers.sum(-1, keepdims=True))


def band_water_filling(gains: Float[Array, "k stream"]) -> Float[Array, "k stream"]:
    """`water_filling` with one level for all subcarriers, whose powers then have a mean sum of one."""
    best = gains.max()
    depths = jnp.where(gains > 0, jnp.minimum(divide(divide(best - gains, best), gains), 1e30), 1e30)
    level = ((len(gains) + jnp.cumsum(jnp.sort(depths.ravel()))) / jnp.arange(1, gains.size + 1)).min()
    powers = jnp.where(gains > 0, jnp.maximum(level - depths, 0), 0)
    return divide(powers, powers.sum(1).mean())


def unit_mean_power(matrices: Inexact[Array, "k m n"], over_band: bool) -> Inexact[Array, "k m n"]:
    """The matrices with a squared norm of one on each subcarrier, or in the mean `over_band`."""
    return normalise(matrices, (0, 1, 2)) * len(matrices) ** 0.5 if over_band else normalise(matrices, (1, 2))


def equal_power(gains: RealArray) -> Float[Array, "..."]:
    """Equal powers, summing to one along the last axis, for the streams that have any gain."""
    gains = checks.real("gains", gains, least=0)
    alive = gains > (10 * epsilon()) ** 2 * gains.max(-1, keepdims=True)
    return divide(alive, alive.sum(-1, keepdims=True))


def stream_amplitudes(
    gains: Float[Array, "k stream"], water: bool, over_band: bool = False
) -> Float[Array, "k stream"]:
    """The root of each stream's power, from its amplitude gain."""
    if water and over_band:
        return jnp.sqrt(band_water_filling(gains**2))
    return jnp.sqrt(water_filling(gains**2) if water else equal_power(normalise(gains, 1) ** 2))


def mmse_combiner(received: ComplexArray) -> Inexact[Array, "subcarrier output stream"]:
    """`(J J^H + I)^-1 J`, for J = `received` (subcarrier, output, stream) in white noise of unit power."""
    received = checks.finite("received", received)
    checks.shape("received", received, subcarrier=None, output=None, stream=None)
    return tiny.outward(tiny.ridge(tiny.inward(received)).filter())
