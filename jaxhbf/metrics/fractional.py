"""The fractional-programming surrogate of the downlink's sum rate, and its closed-form gradient."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from jaxhbf.channel.channel import as_channel
from jaxhbf.channel.types import ChannelLike
from jaxhbf.metrics.analog import checked_analog
from jaxhbf.metrics.rates import sinr, user_weights
from jaxhbf.numerics import checks
from jaxhbf.numerics.dense import abs2, adjoint, einsum, matmul
from jaxhbf.numerics.types import ComplexArray, RealArray, Scalar


class Auxiliary(NamedTuple):
    """The paper's r and q, each (subcarrier, user)."""

    sinr: Array
    filter: Array

    def target(self, weights: Float[Array, " user"]) -> Float[Array, "subcarrier user"]:
        """`sqrt(w (1 + r))`: what each user's filter output should be."""
        return jnp.sqrt(weights[None] * (1 + self.sinr))


def best_auxiliary(received: Complex[Array, "k user user"], weights: Float[Array, " user"]) -> Auxiliary:
    """The r and q at which the surrogate touches the sum rate."""
    ratio = sinr(received)
    own = jnp.diagonal(received, axis1=1, axis2=2)
    return Auxiliary(ratio, jnp.sqrt(weights[None] * (1 + ratio)) * own / (abs2(received).sum(2) + 1))


def surrogate(
    received: Complex[Array, "k user user"], auxiliary: Auxiliary, weights: Float[Array, " user"]
) -> Float[Array, ""]:
    """The paper's f_q in bit/s/Hz, with the square completed so that large terms do not cancel."""
    target = auxiliary.target(weights)[..., None] * jnp.eye(len(weights))[None]
    error = abs2(auxiliary.filter.conj()[..., None] * received - target).sum(2) + abs2(auxiliary.filter)
    return (weights[None] * (jnp.log1p(auxiliary.sinr) + 1) - error).sum(1).mean() / math.log(2)


def surrogate_gradient(
    gains: Complex[Array, "k user antenna"],
    analog: Float[Array, "antenna chain"],
    digital: Complex[Array, "k chain user"],
    auxiliary: Auxiliary,
    weights: Float[Array, " user"],
) -> Float[Array, "antenna chain"]:
    """`2 Re(Xi - sum_k Y_k F Z_k) / (K ln 2)`, with Y_k kept factored."""
    wanted = (auxiliary.target(weights) * auxiliary.filter)[..., None] * adjoint(digital)
    present = abs2(auxiliary.filter)[..., None] * matmul(matmul(gains, analog), matmul(digital, adjoint(digital)))
    return 2 * einsum("kun,kuj->nj", gains.conj(), wanted - present).real / (len(gains) * math.log(2))


def _arguments(
    channel: ChannelLike,
    analog: ComplexArray,
    digital: ComplexArray,
    anchor: RealArray,
    snr: Scalar,
    weights: RealArray | None,
) -> tuple:
    channel = as_channel(channel, downlink=True)
    if not channel.downlink:
        raise checks.InputError("The surrogate is for a downlink, but this channel is one link.")
    gains = jnp.sqrt(checks.scalar("snr", snr, above=0)) * channel.dense()
    analog, digital = checked_analog(channel, analog), checks.finite("digital", digital) + 0j
    checks.shape("digital", digital, subcarrier=len(gains), chain=analog.shape[1], user=gains.shape[1])
    weights = user_weights(weights, channel)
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
