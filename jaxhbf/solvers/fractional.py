"""The fractional-programming surrogate of a downlink's sum rate, on which WMMSE and the paper's Algorithm 4 rest."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from jaxhbf.numerics.dense import abs2, adjoint, einsum, matmul


def sinr(received: Complex[Array, "k user user"]) -> Float[Array, "k user"]:
    """Each user's SINR, where `received[k, u, i]` is what user u hears of stream i."""
    own = jnp.eye(received.shape[1], dtype=bool)[None]
    power = abs2(received)
    return jnp.where(own, power, 0).sum(2) / (jnp.where(own, 0, power).sum(2) + 1)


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
