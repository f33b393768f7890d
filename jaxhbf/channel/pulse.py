"""How a path's delay shapes its gain across the band."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxhbf.channel.band import Band
from jaxhbf.channel.cycles import Pair, lagging, times


def taps(band: Band) -> int:
    """The paper's number of delay taps, K / 4."""
    return max(band.subcarriers // 4, 1)


def tap_delays(share: Float[Array, "*shape"], band: Band) -> Float[Array, "*shape"]:
    """The delays at these shares of the way from the first tap to the last."""
    sample_time = 1 / jnp.where(band.bandwidth > 0, band.bandwidth, jnp.inf)
    return share * (taps(band) - 1) * sample_time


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


def offset_cycles(delay: Pair | Float[Array, " path"], band: Band) -> Pair:
    """`(f_k - carrier) delay` as (subcarrier, path), with more digits than the working precision has."""
    shares = (np.arange(band.subcarriers) - (band.subcarriers - 1) / 2) / band.subcarriers
    return times(jax.tree.map(lambda part: part[None], times(delay, band.bandwidth)), shares[:, None])


def exact_response(delay: Float[Array, " path"], band: Band) -> Complex[Array, "subcarrier path"]:
    """`exp(-j 2 pi (f_k - carrier) delay)`, for delays of any length."""
    return lagging(offset_cycles(delay, band))
