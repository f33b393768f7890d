"""The exact effect on `log_gain` of changing one antenna's row of F, for all antennas in one pass.

Let `A = I + G^H G` (never formed), `M = F^H A F`, `v_n = M^-1 F^H A e_n` and
`leverage_n = A_nn - e_n^T A F v_n`. Adding the row d to row n of F multiplies det M by

    |1 + d v_n|^2 + (d M^-1 d^H) leverage_n

The same with A = I is the factor of det S, which is zero exactly when the change loses rank.
Large arrays here are real planes (plane, antenna, subcarrier), real parts first.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from jaxhbf.numerics import tiny
from jaxhbf.numerics.dense import einsum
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


def inner(left: Sequence[Array], right: Sequence[Array]) -> Array:
    """The sum of the planes' products, written out so that it fuses."""
    return sum((one * other for one, other in zip(left[1:], right[1:], strict=True)), left[0] * right[0])


def complex_inner(left: Sequence[Array], right: Sequence[Array]) -> tuple[Array, Array]:
    """The real and imaginary parts of `sum(left conj(right))`."""
    half = len(left) // 2
    return inner(left, right), inner(left[half:], right[:half]) - inner(left[:half], right[half:])


def whitening(root: Array, top: Array) -> tuple[Array, Array]:
    """The real matrices that take the planes of `F_n` and of `G e_n` to their shares of `conj(root^-1 v_n)`.

    `M^-1 = root root^H` and `top = G F root`. The first also takes any row d to `d root`.
    """
    through = _real_form(top.swapaxes(0, 1))
    return _real_form(root.swapaxes(0, 1)), jnp.concatenate([through[:, : len(top)], -through[:, len(top) :]], axis=1)


class Shared(NamedTuple):
    """The terms that all changes share: the planes of `conj(root^-1 v_n)`, the leverage, and the map to `d root`."""

    whitened: Array
    leverage: Array
    form: Array


def shared_terms(
    rows: Array, root: Array, top: Array | None = None, planes: Array | None = None, diagonal: Array | float = 1.0
) -> Shared:
    """The terms of det M for the planes of F and of G, and `A_nn`; or of det S for F alone."""
    if top is None or planes is None:
        form = fence(_real_form(root.swapaxes(0, 1)))
        whitened = _apply(form, rows)
    else:
        form, through = fence(whitening(root, top))
        whitened = _apply(form, rows) + _apply(through, planes)
    return Shared(whitened, jnp.maximum(diagonal - inner(list(whitened), list(whitened)), 0), form)


def change_factor(shared: Shared, change: Float[Array, "plane antenna _"]) -> Float[Array, "antenna _"]:
    """The determinant's factor if one antenna alone adds its row of `change`."""
    moved = list(_apply(shared.form, change))
    real, imaginary = complex_inner(moved, list(shared.whitened))
    return (1 + real) ** 2 + imaginary**2 + inner(moved, moved) * shared.leverage


def mean_log(factors: Float[Array, "..."], axis: int = -1, *, share: bool = True) -> Float[Array, "..."]:
    """The mean logarithm over the subcarriers, which are the first or the last axis.

    With `share`, four factors share a logarithm. The mean is a matrix product, which a CPU runs far faster than a sum.
    """
    subcarriers, limits = factors.shape[axis], jnp.finfo(factors.dtype)
    if share and subcarriers % 4 == 0:
        first, second, third, fourth = jnp.split(factors, 4, axis)
        factors = first * second * (third * fourth)
    logs = jnp.log(jnp.clip(factors, limits.tiny, limits.max))
    weights = jnp.full(logs.shape[axis], 1 / subcarriers)
    if axis == 0:
        rows = logs if logs.ndim == 2 else fence(logs).reshape(len(logs), -1)
        return einsum("kn,k->n", rows, weights).reshape(logs.shape[1:])
    return einsum("...k,k->...", logs, weights)
