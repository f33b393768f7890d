"""The exact effect on `log_gain` of changing one antenna's row of F, for all antennas in one pass.

Let `A = I + G^H G` (never formed), `M = F^H A F`, `v_n = M^-1 F^H A e_n` and
`leverage_n = A_nn - e_n^T A F v_n`. Adding the row d to row n of F multiplies det M by

    |1 + d v_n|^2 + (d M^-1 d^H) leverage_n

The same with A = I is the factor of det S, which is zero exactly when the change loses rank.
Large arrays here are real planes (subcarrier, plane, antenna), real parts first.
"""

import math
from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from jaxhbf.numerics import tiny
from jaxhbf.numerics.dense import einsum, matmul
from jaxhbf.numerics.fence import fence, stored

RANK_LOSS = 1e-3
"""A change that leaves less than this share of det S loses rank."""


def split(matrix: Inexact[Array, "*k m n"]) -> Float[Array, "*k 2*m n"]:
    """A matrix as planes."""
    return jnp.concatenate([matrix.real, matrix.imag], axis=-2)


def times(matrix: Inexact[Array, "m n k"], planes: Float[Array, "... 2*n antenna"]) -> Float[Array, "k 2*m antenna"]:
    """A small matrix on each subcarrier times every antenna's vector, as one real product."""
    re, im = fence((tiny.outward(matrix.real), tiny.outward(matrix.imag)))
    return matmul(fence(jnp.block([[re, -im], [im, re]])), planes)


class Influence(NamedTuple):
    """The planes of `v_n`, the leverage (subcarrier, antenna), and `M^-1` with the subcarriers last."""

    pull: Array
    leverage: Array
    inverse: Array


def influence(rows: Array, root: Array, top: Array | None = None, planes: Array | None = None) -> Influence:
    """The terms of det M from the planes of `F^H` and of G, or those of det S from the first alone.

    `M^-1 = root root^H` and `top = G F root`. Going through the root keeps the leverage accurate at a high SNR.
    """
    whitened, diagonal = times(tiny.dagger(root), rows), 1.0
    if top is not None and planes is not None:
        whitened = fence(whitened + times(tiny.dagger(top), planes))
        diagonal = 1 + tiny.total(planes.swapaxes(0, 1) ** 2)
    leverage = stored(lambda: jnp.maximum(diagonal - tiny.total(whitened.swapaxes(0, 1) ** 2), 0))
    return Influence(times(root, whitened), leverage, tiny.product(root, tiny.dagger(root)))


def _log_of_product(factors: list[Array]) -> Array:
    """Of normal positive numbers, or NaN. Their exponents are added apart, so that the product cannot overflow."""
    limits = jnp.finfo(factors[0].dtype)
    words, bias = [one.view(f"int{limits.bits}") for one in factors], limits.maxexp - 1
    mantissas = [(word & (2**limits.nmant - 1) | bias << limits.nmant).view(limits.dtype) for word in words]
    mantissas = [jnp.where(jnp.isnan(one), one, mantissa) for one, mantissa in zip(factors, mantissas, strict=True)]
    exponent = sum((word >> limits.nmant) - bias for word in words)
    return jnp.log(reduce(jnp.multiply, mantissas)) + math.log(2) * jnp.asarray(exponent, limits.dtype)


def mean_log(factors: Float[Array, "..."], axis: int = -1) -> Float[Array, "..."]:
    """The mean logarithm over the subcarriers, which are the first or the last axis.

    Up to 32 factors share a logarithm. The mean is a matrix product, which a CPU runs far faster than a sum.
    It is for scores, and has no true derivative.
    """
    subcarriers, limits = factors.shape[axis], jnp.finfo(factors.dtype)
    if subcarriers % 4 == 0:
        first, second, third, fourth = jnp.split(factors, 4, axis)
        factors = first * second * (third * fourth)
    parts = math.gcd(factors.shape[axis], 8)
    logs = stored(lambda: _log_of_product(jnp.split(jnp.clip(factors, limits.tiny, limits.max), parts, axis)))
    weights = jnp.full(logs.shape[axis], 1 / subcarriers)
    if axis == 0:
        return einsum("kn,k->n", logs.reshape(len(logs), -1), weights).reshape(logs.shape[1:])
    return einsum("nk,k->n", logs.reshape(-1, logs.shape[-1]), weights).reshape(logs.shape[:-1])
