"""Linear algebra on many tiny matrices, stored (row, column, subcarrier).

With the subcarriers innermost, each step of an elimination is one vector operation. That is many
times faster than one LAPACK call per matrix, and the loop over columns compiles once for any size.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from jaxhbf.numerics.dense import abs2, adjoint, epsilon, matmul, normalise, resize
from jaxhbf.numerics.factor import in_turn
from jaxhbf.numerics.fence import fence, in_one_piece

UNROLL = 64
"""Sums up to this length are written out, so that they fuse with their neighbours."""

CACHED_ENTRIES = 2**15
"""A stack of tall matrices is taken in blocks of subcarriers of this size, which stay in a core's cache."""

RANK_TOLERANCE = 1e-5
"""A pivot of a Gram matrix below this share of its diagonal entry counts as zero."""


@jax.jit
def total(terms: Array) -> Array:
    """The sum over the first axis."""
    if len(terms) > UNROLL:
        return terms.sum(0)
    return sum(jnp.unstack(terms)[1:], terms[0])


@jax.jit
def product(left: Inexact[Array, "m p #k"], right: Inexact[Array, "p n #k"]) -> Inexact[Array, "m n #k"]:
    """The matrix product on each subcarrier."""
    if len(right) > UNROLL:
        return (left[:, :, None] * right[None]).sum(1)
    # Unlike indexing, a split has a cheap backward pass.
    columns, rows = jax.lax.split(left, [1] * len(right), 1), jax.lax.split(right, [1] * len(right))
    terms = [column * row for column, row in zip(columns, rows, strict=True)]
    return sum(terms[1:], terms[0])


def dagger(matrix: Inexact[Array, "m n k"]) -> Inexact[Array, "n m k"]:
    """The conjugate transpose on each subcarrier."""
    return matrix.swapaxes(0, 1).conj()


def inward(stack: Inexact[Array, "*k m n"]) -> Inexact[Array, "m n _"]:
    """From NumPy's layout to this one. A single matrix gets a subcarrier axis of length one."""
    return stack[..., None] if stack.ndim == 2 else jnp.moveaxis(stack, 0, -1)


def outward(matrix: Inexact[Array, "m n k"]) -> Inexact[Array, "k m n"]:
    """From this layout to NumPy's."""
    return jnp.moveaxis(matrix, -1, 0)


def _shares(overlaps: Array, pivot: Array, floor: Any, j: Any, real: Any = True) -> Array:
    """How much of column j each column gets, so that j becomes a unit vector normal to the later ones.

    `overlaps` (..., column, subcarrier) holds the inner products with column j, and `pivot` its own. If that is at
    most `floor`, the column becomes zero. Of planes, `real` marks the real one.
    """
    index, kept = jax.lax.broadcasted_iota(int, overlaps.shape, overlaps.ndim - 2), pivot > floor
    scale = jnp.where(kept, jax.lax.rsqrt(jnp.where(kept, pivot, 1)), 0)
    return jnp.where(index > j, -overlaps * scale * scale, jnp.where((index == j) & real, scale, 0))


def _without(matrix: Array, j: Any) -> Array:
    return jnp.where(jax.lax.broadcasted_iota(int, matrix.shape, matrix.ndim - 2) == j, 0, matrix)


def _gram_schmidt(matrix: Array, floor: float) -> Array:
    """Make the columns orthonormal in turn. It works on a real and an imaginary plane, which vectorise better."""
    real = jnp.array([True, False])[:, None, None]

    def times_j(planes: Array) -> Array:
        return jnp.where(real, -1, 1)[..., None] * planes[::-1]

    def step(j: Any, planes: Array) -> Array:
        column = jax.lax.dynamic_index_in_dim(planes, j, axis=2)
        overlaps = total((column[:1] * planes - column[1:] * times_j(planes)).swapaxes(0, 1))
        share = fence(_shares(overlaps, total(column[0] ** 2 + column[1] ** 2)[None], floor, j, real)[:, None])
        return _without(planes, j) + column * share[:1] + times_j(column) * share[1:]

    re, im = jax.lax.fori_loop(0, matrix.shape[1], step, jnp.stack([matrix.real, matrix.imag]))
    return jax.lax.complex(re, im) if jnp.iscomplexobj(matrix) else re


def _above_identity(matrix: Array) -> Array:
    _, size, subcarriers = matrix.shape
    identity = jnp.broadcast_to(jnp.eye(size, dtype=matrix.dtype)[..., None], (size, size, subcarriers))
    return jnp.concatenate([matrix, identity])


@jax.jit
@in_one_piece
def inverse_root(gram: Inexact[Array, "n n k"]) -> Inexact[Array, "n n k"]:
    """The upper triangular X with `X^H gram X = I`. A dependent column gives a zero column of X."""
    floor = RANK_TOLERANCE * jnp.diagonal(gram).real.T

    def step(j: Any, matrix: Array) -> Array:
        column, row = jax.lax.dynamic_index_in_dim(matrix, j, axis=1), matrix[j]
        return _without(matrix, j) + column * _shares(row, row[j].real[None], floor[j][None], j)[None]

    return jax.lax.fori_loop(0, len(gram), step, _above_identity(gram))[len(gram) :]


def whitener(matrix: Inexact[Array, "*k m n"]) -> Inexact[Array, "*k n n"]:
    """X such that `matrix @ X` has orthonormal or zero columns, in NumPy's layout."""
    root = inverse_root(inward(matmul(adjoint(matrix), matrix)))
    return root[..., 0] if matrix.ndim == 2 else outward(root)


def orthonormal(matrix: Inexact[Array, "k m n"]) -> Inexact[Array, "k m n"]:
    """An orthonormal basis of the columns, zero where they depend on earlier ones, in NumPy's layout."""

    def of_block(block: Array) -> Array:
        return outward(_gram_schmidt(inward(normalise(block, -2)), (100 * epsilon()) ** 2))

    blocks = min(math.ceil(matrix.size / CACHED_ENTRIES), len(matrix))
    if blocks <= 1:
        return of_block(matrix)
    padded = resize(matrix, blocks * math.ceil(len(matrix) / blocks), 0)
    found = in_turn(of_block, padded.reshape(blocks, -1, *matrix.shape[1:]))
    return found.reshape(padded.shape)[: len(matrix)]


class Ridge(NamedTuple):
    """The QR factorisation `[T; I] = [top; bottom] R`, so that `R^H R = I + T^H T` and `bottom = R^-1`.

    It never forms `T^H T`, which in single precision would drown weak modes at a high SNR.
    """

    top: Array
    bottom: Array

    def log_det(self) -> Float[Array, " k"]:
        """`ln det(I + T^H T)`, accurate also where it is close to zero."""
        return total(jnp.log1p(self.successive_sinr()))

    def successive_sinr(self) -> Float[Array, "n k"]:
        """`R_nn^2 - 1`: the SINR of each column of T behind the MMSE filter, once the later columns are cancelled."""
        diagonal = jnp.eye(len(self.bottom), dtype=bool)[..., None]
        power = abs2(self.bottom)
        rest = total(abs2(self.top)) + total(jnp.where(diagonal, 0, power))
        return rest / total(jnp.where(diagonal, power, 0))

    def filter(self) -> Inexact[Array, "m n k"]:
        """`T (I + T^H T)^-1`, the MMSE filter."""
        return product(self.top, dagger(self.bottom))

    def sinr(self, matrix: Inexact[Array, "m n k"]) -> Float[Array, "n k"]:
        """The SINR of each column of T = `matrix` behind the MMSE filter: `1 / [(I + T^H T)^-1]_nn - 1`.

        The subtraction is done in the algebra, so that a small SINR keeps its digits.
        """
        errors = total(abs2(self.bottom).swapaxes(0, 1))
        return jnp.maximum(total((fence(self.filter()).conj() * matrix).real) / errors, 0)


@jax.custom_jvp
@jax.jit
def ridge(matrix: Inexact[Array, "m n k"]) -> Ridge:
    """Factorise `[matrix; I]`."""
    basis = _gram_schmidt(_above_identity(matrix), 0.0)
    return Ridge(basis[: len(matrix)], basis[len(matrix) :])


@ridge.defjvp
def _ridge_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Ridge, Ridge]:
    """With `X = top^H dT bottom`, `dR R^-1` is the upper triangle of `X + X^H`, with half of its diagonal."""
    top, bottom = found = fence(ridge(*primals))
    moved = fence(product(tangents[0], bottom))
    overlap = fence(product(dagger(top), moved))
    upper = np.triu(np.ones((len(bottom),) * 2)) - np.eye(len(bottom)) / 2
    growth = fence((overlap + dagger(overlap)) * upper[..., None].astype(top.real.dtype))
    return found, fence(Ridge(moved - product(top, growth), -product(bottom, growth)))
