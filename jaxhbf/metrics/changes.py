"""The exact effect on `log_gain` of changing one antenna's row of F, for all antennas in one pass.

Let `A = I + G^H G` (never formed), `M = F^H A F`, `v_n = M^-1 F^H A e_n` and
`leverage_n = A_nn - e_n^T A F v_n`. Adding the row d to row n of F multiplies det M by

    |1 + d v_n|^2 + (d M^-1 d^H) leverage_n

The same with A = I is the factor of det S, which is zero exactly when the change loses rank.
Large arrays here are real planes (plane, antenna, subcarrier), real parts first.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from jaxhbf.numerics import tiny
from jaxhbf.numerics.dense import abs2, einsum
from jaxhbf.numerics.fence import fence

RANK_LOSS = 1e-3
"""A change that leaves less than this share of det S loses rank."""


def split_rows(analog: Inexact[Array, "... antenna chain"]) -> Float[Array, "plane antenna _"]:
    """F as planes. A real F has no imaginary ones, and a flat one has one subcarrier."""
    rows = tiny.inward(analog).swapaxes(0, 1)
    return jnp.concatenate([rows.real, rows.imag]) if jnp.iscomplexobj(rows) else rows


def _real_form(matrix: Inexact[Array, "m n k"]) -> Float[Array, "2*m 2*n k"]:
    re, im = matrix.real, matrix.imag
    return jnp.concatenate([jnp.concatenate([re, -im], axis=1), jnp.concatenate([im, re], axis=1)])


def _apply(matrix: Float[Array, "out _ #k"], planes: Float[Array, "plane antenna #k"]) -> Array:
    """A small real matrix times every antenna's vector. Planes left out are zero."""
    if len(planes) > tiny.UNROLL and planes.shape[-1] > 1 and matrix.shape[-1] > 1:
        return einsum("opk,pnk->onk", matrix[:, : len(planes)], planes)
    return tiny.product(matrix[:, : len(planes)], planes)


def _inner(left: Array, right: Array) -> Array:
    terms: list[Array] = [one * other for one, other in zip(left, right, strict=True)]
    return sum(terms[1:], terms[0])


def _dot(left: Array, right: Array) -> tuple[Array, Array]:
    """The real and imaginary parts of `sum(left conj(right))`."""
    (left_re, left_im), (right_re, right_im) = jnp.split(left, 2), jnp.split(right, 2)
    return _inner(left, right), _inner(left_im, right_re) - _inner(left_re, right_im)


class Shared(NamedTuple):
    """The terms that all changes share, with `M^-1 = root root^H`.

    `whitened` is `conj(root^-1 v_n)`, `form` maps a row d to `d root`, and `own` is the diagonal of `M^-1`.
    """

    whitened: Array
    leverage: Array
    form: Array
    own: Array


def shared_terms(
    rows: Array,
    root: Array,
    top: Array | None = None,
    planes: Array | None = None,
    diagonal: Array | float = 1.0,
) -> Shared:
    """The terms of det M for the planes of F and of G, and `A_nn`; or of det S for F alone."""
    form, own = _real_form(root.swapaxes(0, 1)), tiny.total(abs2(root).swapaxes(0, 1))
    if top is None or planes is None:
        form, own = fence((form, own))
        whitened = _apply(form, rows)
    else:
        re, im = top.real.swapaxes(0, 1), top.imag.swapaxes(0, 1)
        through = jnp.concatenate([jnp.concatenate([re, im], axis=1), jnp.concatenate([im, -re], axis=1)])
        form, own, through = fence((form, own, through))
        whitened = _apply(form, rows) + _apply(through, planes)
    return Shared(whitened, jnp.maximum(diagonal - _inner(whitened, whitened), 0), form, own)


def change_factor(shared: Shared, change: Float[Array, "plane antenna _"]) -> Float[Array, "antenna _"]:
    """The determinant's factor if one antenna alone adds its row of `change`."""
    moved = _apply(shared.form, change)
    real, imaginary = _dot(moved, shared.whitened)
    return (1 + real) ** 2 + imaginary**2 + _inner(moved, moved) * shared.leverage


def flip_factors(shared: Shared, signs: Float[Array, "chain antenna"]) -> Float[Array, "chain antenna _"]:
    """The determinant's factor for each single entry of a real F moved by its sign."""

    def one_flip(sign: Array, whitened: Array, leverage: Array, moved: Array, own: Array) -> Array:
        real, imaginary = _dot(moved, whitened)
        return (1 + sign * real) ** 2 + imaginary**2 + own * leverage

    over_antennas = jax.vmap(one_flip, in_axes=(0, 1, 0, None, None))
    over_chains = jax.vmap(over_antennas, in_axes=(0, None, None, 1, 0))
    return over_chains(signs, shared.whitened, shared.leverage, shared.form[:, : len(signs)], shared.own)


def mean_log(factors: Float[Array, "*shape k"]) -> Float[Array, "*shape"]:
    """The mean logarithm over the subcarriers.

    Four factors share one logarithm, and the mean is a matrix product, which a CPU runs far faster than a sum.
    """
    subcarriers, limits = factors.shape[-1], jnp.finfo(factors.dtype)
    if subcarriers % 4 == 0:
        first, second, third, fourth = jnp.split(factors, 4, axis=-1)
        factors = first * second * (third * fourth)
    logs = jnp.log(jnp.clip(factors, limits.tiny, limits.max))
    return einsum("...k,k->...", logs, jnp.full(logs.shape[-1], 1 / subcarriers))
