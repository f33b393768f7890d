"""How a path's delay shapes its gain across the band."""

import math

import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from jaxhbf.channel.band import Band
from jaxhbf.numerics.dense import phasor


def taps(band: Band) -> int:
    """The paper's number of delay taps, K / 4."""
    return max(band.subcarriers // 4, 1)


def _sinc(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    # Close to zero the quotient's gradient cancels, so the series takes over.
    near = abs(x) < 0.02
    square = (math.pi * jnp.where(near, x, 0)) ** 2
    far = math.pi * jnp.where(near, 1, x)
    return jnp.where(near, 1 - square / 6 * (1 - square / 20 * (1 - square / 42)), jnp.sin(far) / far)


def raised_cosine(samples: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The pulse of roll-off 1, as three sincs: the usual quotient is 0/0 at half a sample."""
    return _sinc(2 * samples) + (_sinc(2 * samples - 1) + _sinc(2 * samples + 1)) / 2


def tap_response(delay: Float[Array, " path"], band: Band) -> Complex[Array, "subcarrier path"]:
    """The paper's `g_k = sum_d p(d Ts - delay) exp(-j 2 pi k d / K)`."""
    pulse = raised_cosine(jnp.arange(taps(band))[:, None] - (delay * band.bandwidth)[None])
    return jnp.fft.fft(pulse, band.subcarriers, axis=0)


def exact_response(delay: Float[Array, " path"], band: Band) -> Complex[Array, "subcarrier path"]:
    """`exp(-j 2 pi (f_k - carrier) delay)`, for delays of any length."""
    return phasor(-2 * math.pi * band.offsets[:, None] * delay[None])
