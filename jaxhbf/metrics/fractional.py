"""The paper's fractional-programming surrogate of the downlink's sum rate, and its closed-form gradient."""

import jax.numpy as jnp
from jaxtyping import Array

from jaxhbf.channel.channel import as_channel
from jaxhbf.channel.types import ChannelLike
from jaxhbf.metrics.analog import checked_analog
from jaxhbf.numerics import checks
from jaxhbf.numerics.dense import matmul
from jaxhbf.numerics.types import ComplexArray, RealArray, Scalar
from jaxhbf.solvers.fractional import best_auxiliary, surrogate, surrogate_gradient
from jaxhbf.topology.catalogue import topology_of


def _arguments(
    channel: ChannelLike,
    analog: ComplexArray,
    digital: ComplexArray,
    anchor: RealArray,
    snr: Scalar,
    weights: RealArray | None,
) -> tuple:
    channel = as_channel(channel, downlink=True)
    topology_of(channel).require_users("The surrogate")
    gains = jnp.sqrt(checks.scalar("snr", snr, above=0)) * channel.dense()
    analog, digital = checked_analog(channel, analog), checks.finite("digital", digital) + 0j
    checks.shape("digital", digital, subcarrier=len(gains), chain=analog.shape[1], user=gains.shape[1])
    weights = topology_of(channel).weights(weights)
    auxiliary = best_auxiliary(matmul(matmul(gains, checked_analog(channel, anchor)), digital), weights)
    return gains, analog, digital, auxiliary, weights


def fp_objective(
    channel: ChannelLike,
    analog: ComplexArray,
    digital: ComplexArray,
    *,
    anchor: RealArray,
    snr: Scalar,
    weights: RealArray | None = None,
) -> Array:
    """The surrogate that the analog step of `fp-ts` ascends, in bit/s/Hz.

    It is concave in `analog`, never above the weighted sum rate, and equal to it at `anchor`.

    Args:
        channel: A downlink `Channel`, or an array (subcarrier, user, tx).
        analog: F, (antenna, chain).
        digital: (subcarrier, chain, user).
        anchor: The analog matrix for which the auxiliary variables are optimal.
        snr: Linear.
        weights: (user,); ones by default.
    """
    gains, switches, precoder, *held = _arguments(channel, analog, digital, anchor, snr, weights)
    return surrogate(matmul(matmul(gains, switches), precoder), *held)


def fp_gradient(
    channel: ChannelLike,
    analog: ComplexArray,
    digital: ComplexArray,
    *,
    anchor: RealArray,
    snr: Scalar,
    weights: RealArray | None = None,
) -> Array:
    """The paper's closed form for the gradient of `fp_objective` at a real F.

    It equals `jax.grad`. The printed formula lacks the real part.
    """
    return surrogate_gradient(*_arguments(channel, analog, digital, anchor, snr, weights))
