"""The paper's analog objective for a link, and its closed-form gradient."""

import math
from functools import partial

import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Inexact

from jaxhbf.channel.channel import Channel, as_channel
from jaxhbf.channel.types import ChannelLike
from jaxhbf.kernels.log_gain import log_gain
from jaxhbf.numerics import checks, tiny
from jaxhbf.numerics.dense import adjoint, einsum, matmul
from jaxhbf.numerics.factor import in_small_batches
from jaxhbf.numerics.types import ComplexArray, Count, Scalar


def checked_analog(channel: Channel, analog: ComplexArray) -> Inexact[Array, "antenna chain"]:
    """`analog` as a matrix with one row for each of the channel's transmit antennas."""
    matrix = checks.finite("analog", analog)
    checks.shape("analog", matrix, antenna=channel.shape[2], chain=None)
    return matrix


def _amplitude(analog: Array, snr: Scalar, streams: Count | None) -> Float[Array, ""]:
    streams = analog.shape[1] if streams is None else checks.count("streams", streams)
    return jnp.sqrt(checks.scalar("snr", snr, above=0) / streams)


def analog_objective(
    channel: ChannelLike, analog: ComplexArray, *, snr: Scalar, streams: Count | None = None
) -> Float[Array, ""]:
    """`mean_k log2 det(I + (snr / streams) F^+ H_k^H H_k F)`, which PGA and tabu search maximise.

    Args:
        channel: A `Channel`, or an array (subcarrier, rx, tx).
        analog: F, (antenna, chain).
        snr: Linear.
        streams: As many as chains by default.
    """
    channel = as_channel(channel, factor=False)
    analog = checked_analog(channel, analog)
    seen = _amplitude(analog, snr, streams) * (channel @ analog)
    return log_gain(tiny.inward(seen), tiny.inward(matmul(adjoint(analog), analog))).mean() / math.log(2)


def closed_form_gradient(
    gains: Complex[Array, "subcarrier row antenna"], analog: Float[Array, "antenna chain"]
) -> Float[Array, "antenna chain"]:
    """`2 Re(mean_k A_k F (F^T A_k F)^-1 - F (F^T F)^-1) / ln 2`, with `A_k = I + G_k^H G_k`."""
    seen, gram = matmul(gains, analog), matmul(analog.T, analog)
    inverse = in_small_batches(jnp.linalg.inv, gram[None] + matmul(adjoint(seen), seen))
    through_channel = einsum("krn,krj->nj", gains.conj(), matmul(seen, inverse)).real / len(gains)
    return 2 * (through_channel + matmul(analog, inverse.real.mean(0) - jnp.linalg.inv(gram))) / math.log(2)


def analog_gradient(
    channel: ChannelLike, analog: ComplexArray, *, snr: Scalar, streams: Count | None = None
) -> Float[Array, "antenna chain"]:
    """The paper's closed form for the gradient of `analog_objective` at a real F of full rank.

    It equals `jax.grad`. The printed formula lacks the real part and a factor 1 / ln 2.

    Examples:
        >>> channel = hbf.random_channel(jax.random.key(0), hbf.Band(300e9, 30e9, 8), hbf.ula(16), hbf.ula(8))
        >>> switches = jax.random.uniform(jax.random.key(1), (16, 2))
        >>> automatic = jax.grad(lambda analog: hbf.analog_objective(channel, analog, snr=10.0))(switches)
        >>> np.allclose(automatic, hbf.analog_gradient(channel, switches, snr=10.0), atol=1e-4)
        True
    """
    channel = as_channel(channel, factor=False)
    analog = checked_analog(channel, checks.real("analog", analog))
    gains = (
        channel.right
        if channel.left is None
        else matmul(in_small_batches(partial(jnp.linalg.qr, mode="r"), channel.left), channel.right)
    )
    return closed_form_gradient(_amplitude(analog, snr, streams) * gains, analog)
