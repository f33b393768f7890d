"""Beam squint analysis: how badly an array squints, and what gain is left."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxhbf.channel.arrays import AntennaArray, steering, wave_lags
from jaxhbf.channel.band import Band
from jaxhbf.hardware.design import Beamformer
from jaxhbf.numerics import checks
from jaxhbf.numerics.dense import abs2, matmul, normalise

POINTS = 4096
"""Midpoints of the numerical integrals."""
SAME_PLACE = 1e-4
"""Coordinates this many wavelengths apart, or fewer, are one row or column."""


def _check(array: AntennaArray, band: Band) -> None:
    checks.instance("array", array, AntennaArray, "ula(16)")
    checks.instance("band", band, Band, "Band(300e9, 30e9, 128)")


def squint_ratio(array: AntennaArray, band: Band, *, approximate: bool = False) -> Float[Array, ""]:
    """The beam squint ratio (BSR): a beam's mean shift across the band, in half beamwidths.

    Below 0.1 squint is negligible. A planar array has the ratio of its longer side.

    Args:
        array: A uniform linear or planar array, with its sides along the axes of its positions.
        band: The band.
        approximate: Use the paper's closed form `N spacing b / 8`, with b the fractional bandwidth,
            in place of the definition. The two agree for an even number of subcarriers.
    """
    _check(array, band)
    gaps = jnp.diff(jnp.sort(array.positions, axis=0), axis=0)
    counts = 1 + (gaps > SAME_PLACE).sum(0)
    length = (jnp.ptp(array.positions, axis=0) * counts / jnp.maximum(counts - 1, 1)).max()
    # The definition's integral of |sin(angle)| is 1, which leaves a mean over the subcarriers.
    return length * (band.bandwidth / 8 if approximate else abs(band.offsets).mean() / 2) / band.carrier


def _responses(array: AntennaArray, band: Band, matrix: Array, azimuth: Any, elevation: Any) -> Array:
    """`a^H matrix` for unit-modulus a, as (subcarrier, angle, column)."""
    _check(array, band)
    if matrix.shape[-2] != array.antennas:
        raise checks.InputError(f"The beam is for {matrix.shape[-2]} antennas, but the array has {array.antennas}.")
    azimuth, elevation = (
        angle.ravel()
        for angle in jnp.broadcast_arrays(checks.real("azimuth", azimuth), checks.real("elevation", elevation))
    )
    lags = wave_lags(array, azimuth, elevation)
    matrices = jnp.broadcast_to(matrix, (band.subcarriers, *matrix.shape[-2:]))
    return jax.lax.map(lambda one: matmul(steering(lags, one[0][None])[0].conj(), one[1]), (band.ratios, matrices))


def array_gain(
    array: AntennaArray, band: Band, beam: Any, azimuth: Any, elevation: Any = 0.0
) -> Float[Array, "subcarrier angle"]:
    """The paper's normalised amplitude gain `|w^H a| / (|w| |a|)`, which is 1 for a matched beam.

    Args:
        array: The array.
        band: The band.
        beam: (antenna,): the weights w of one analog beam.
        azimuth: (angle,), in radians.
        elevation: Likewise.
    """
    column = normalise(checks.finite("beam", beam).reshape(-1, 1), 0)
    return abs(_responses(array, band, column, azimuth, elevation)[..., 0]) / array.antennas**0.5


def beam_pattern(
    array: AntennaArray, band: Band, beamformer: Beamformer, azimuth: Any, elevation: Any = 0.0
) -> Float[Array, "subcarrier angle"]:
    """The power gain of `design.tx` or `design.rx` over one isotropic antenna, summed over the streams."""
    checks.instance("beamformer", beamformer, Beamformer, "design.tx")
    return abs2(_responses(array, band, normalise(beamformer.matrix, (1, 2)), azimuth, elevation)).sum(2)


def _midpoints() -> Float[Array, " point"]:
    return (jnp.arange(POINTS) + 0.5) / POINTS


def expected_gain(
    array: AntennaArray, band: Band, switches: Any = None, *, approximate: bool = False
) -> Float[Array, ""]:
    """The mean `array_gain` over the band and over sin(azimuth), for a linear array.

    Without `switches` it is that of phase shifters, steered at each direction at the carrier.

    Args:
        array: A linear array.
        band: The band.
        switches: (antenna,): one fixed pattern of on/off switches, the same for every direction.
        approximate: Use the paper's Proposition 2 or 3 in place of the integral. Both can be far
            too high: the first never falls below 1/3, and the second can be ten times the integral.
    """
    _check(array, band)
    if switches is not None and approximate:
        return 2 / 3 * jnp.sqrt(checks.real("switches", switches, least=0).sum() / array.antennas)
    if approximate:
        return 2 / 3 * abs(jnp.sinc(4 * squint_ratio(array, band, approximate=True) * _midpoints())).mean() + 1 / 3
    # Both gains are even in the direction, so half of the range will do.
    azimuth = jnp.arcsin(_midpoints())
    if switches is not None:
        return array_gain(array, band, switches, azimuth).mean()
    lags = wave_lags(array, azimuth, jnp.zeros(POINTS))
    return jax.lax.map(lambda ratio: abs(steering(lags, ratio[None]).mean(2)).mean(), band.ratios - 1).mean()
