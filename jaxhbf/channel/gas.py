"""Absorption by oxygen and water vapour, line by line: ITU-R P.676-12, Annex 1."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxhbf.channel.band import Band
from jaxhbf.channel.gas_lines import OXYGEN, WATER_VAPOUR
from jaxhbf.numerics import checks
from jaxhbf.numerics.types import RealArray, Scalar

LOWEST, HIGHEST = 1e9, 1e12
STANDARD_AIR = HUMIDITY, TEMPERATURE, PRESSURE = 7.5, 15.0, 1013.25
Air = tuple[Array, Array, Array]


def checked_air(humidity: Scalar, temperature: Scalar, pressure: Scalar) -> Air:
    """The three settings as arrays. Their limits are wide, and catch per cent, kelvins and pascals where they can."""

    def within(name: str, value: Scalar, least: float, most: float, unit: str) -> Array:
        array = checks.scalar(name, value)
        if not checks.is_traced(value) and not least <= (found := np.asarray(value, float).item()) <= most:
            raise checks.InputError(f"{name} must be from {least:g} to {most:g}, in {unit}, not {found:g}.")
        return array

    return (
        within("humidity", humidity, 0, 100, "grams of water per cubic metre"),
        within("temperature", temperature, -100, 100, "degrees Celsius"),
        within("pressure", pressure, 0, 2000, "hPa"),
    )


def _require_range(frequencies: np.ndarray) -> None:
    outside = frequencies[(frequencies < LOWEST * (1 - 1e-6)) | (frequencies > HIGHEST * (1 + 1e-6))]
    if outside.size:
        raise checks.InputError(
            f"Gas absorption is known from 1 to 1000 GHz, and {outside[0]:g} Hz is outside that. Keep every frequency "
            "within it, and give it in Hz."
        )


def require_known(band: Band) -> None:
    """Refuse a concrete band with subcarriers that the recommendation does not cover."""
    if not checks.is_traced(band):
        edge = float(band.bandwidth) * (band.subcarriers - 1) / (2 * band.subcarriers)
        _require_range(float(band.carrier) + np.array([-edge, edge]))


@jax.jit
def decibels_per_km(frequency: Float[Array, "*shape"], air: Air) -> Float[Array, "*shape"]:
    """`gas_attenuation` without its checks. The symbols are the recommendation's."""
    humidity, temperature, p = air
    theta = 300 / (temperature + 273.15)
    e = humidity * (temperature + 273.15) / 216.7

    f0, a1, a2, a3, a4, a5, a6 = jnp.asarray(np.array(OXYGEN).T)
    oxygen = (
        f0,
        a1 * 1e-7 * p * theta**3 * jnp.exp(a2 * (1 - theta)),
        jnp.sqrt((a3 * 1e-4 * (p * theta ** (0.8 - a4) + 1.1 * e * theta)) ** 2 + 2.25e-6),
        (a5 + a6 * theta) * 1e-4 * (p + e) * theta**0.8,
    )
    f0, b1, b2, b3, b4, b5, b6 = jnp.asarray(np.array(WATER_VAPOUR).T)
    width = b3 * 1e-4 * (p * theta**b4 + b5 * e * theta**b6)
    water = (
        f0,
        b1 * 1e-1 * e * theta**3.5 * jnp.exp(b2 * (1 - theta)),
        0.535 * width + jnp.sqrt(0.217 * width**2 + 2.1316e-12 * f0**2 / theta),
        jnp.zeros_like(f0),
    )
    f0, strength, width, interference = (jnp.concatenate(both)[:, None] for both in zip(oxygen, water, strict=True))

    f = frequency.reshape(1, -1) / 1e9
    shape = sum((width - interference * gap) / (gap**2 + width**2) for gap in (f0 - f, f0 + f))
    d = 5.6e-4 * (p + e) * theta**0.8
    continuum = p * theta**2 * (6.14e-5 * d / (d**2 + f**2) + 1.4e-12 * p * theta**1.5 / (1 + 1.9e-5 * f**1.5))
    return (0.1820 * f**2 * ((strength / f0 * shape).sum(0, keepdims=True) + continuum)).reshape(frequency.shape)


def nepers_per_metre(frequency: Float[Array, "*shape"], air: Air) -> Float[Array, "*shape"]:
    """How fast the logarithm of a wave's amplitude falls."""
    return decibels_per_km(frequency, air) * (math.log(10) / 20 / 1000)


def gas_attenuation(
    frequency: RealArray, *, humidity: Scalar = HUMIDITY, temperature: Scalar = TEMPERATURE, pressure: Scalar = PRESSURE
) -> Float[Array, "..."]:
    """The attenuation of clear air in dB/km, from ITU-R P.676-12, Annex 1. Every argument may be traced.

    `gas_attenuation(60e9)` is 14.8, and `gas_attenuation(300e9)` is 5.2.

    Args:
        frequency: In Hz, from 1 to 1000 GHz, of any shape.
        humidity: The density of water vapour in g/m3.
        temperature: In degrees Celsius.
        pressure: That of the dry air, in hPa. The vapour adds its own.
    """
    frequencies = checks.real("frequency", frequency)
    if not checks.is_traced(frequency):
        _require_range(np.asarray(frequency, float))
    return decibels_per_km(frequencies, checked_air(humidity, temperature, pressure))


def require_flights(gain: np.ndarray, delay: np.ndarray) -> None:
    """Refuse paths whose delays cannot give their lengths."""
    if (delay[gain != 0] <= 0).any():
        raise checks.InputError(
            "Absorption takes each path's length from its delay, but a delay is not above zero. Export the whole "
            "times of flight, not those after the first path."
        )
