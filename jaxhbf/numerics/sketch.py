"""The rank and the thin factors of large matrices of low rank, from a sketch that is checked.

Let Q be an orthonormal basis of H times a few fixed columns, `B = Q^H H` and `E = H - Q B`. Then
`H^H H = B^H B + E^H E`, so each singular value of H lies between B's, s, and `sqrt(s^2 + |E|^2)`.
Where that leaves a doubt, the full SVD decides.
"""

from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex

from jaxhbf.numerics import factor
from jaxhbf.numerics.dense import abs2, adjoint, divide, epsilon, matmul
from jaxhbf.numerics.subspace import probe

SMALL = 32
"""A matrix with no more rows or columns than this always gets its SVD."""


def _width(rank: int) -> int:
    """Spare columns keep a sketch from magnifying the rounding errors of the entries."""
    return rank + max(4, rank // 4)


def _pays(width: int, shape: tuple[int, ...]) -> bool:
    return min(shape[-2:]) > max(SMALL, 2 * width)


def largest_rank(stack: np.ndarray, tolerance: float) -> int:
    """The most singular values, and at least 1, that any matrix has above `tolerance` times its first."""
    columns = cache(partial(probe, stack.shape[-1]))

    def at_least(rank: int, matrix: np.ndarray) -> int:
        width = _width(max(rank, 4))
        while _pays(width, matrix.shape):
            basis = np.linalg.qr(matrix @ columns(width))[0]
            inner = basis.conj().T @ matrix
            values = np.linalg.svd(inner, compute_uv=False)
            if not values[0] > 1e-100:
                break  # The squares would underflow.
            error, floor = basis @ inner, tolerance * values[0]
            error = np.linalg.norm(np.subtract(error, matrix, out=error))
            if error < floor:
                rank = max(rank, int((values > floor).sum()))
                if (np.hypot(values, error) > floor).sum() <= rank:
                    return rank
            width *= 2
        values = np.linalg.svd(matrix, compute_uv=False)
        return max(rank, int((values > tolerance * values[0]).sum()))

    rank = 1
    for index in np.ndindex(stack.shape[:-2]):
        if rank < min(stack.shape[-2:]):
            rank = at_least(rank, stack[index].astype(complex, copy=False))
    return rank


def _by_svd(stack: Array, rank: int) -> tuple[Array, Array]:
    left, values, right = factor.svd(stack)
    return left[..., :rank] * values[..., None, :rank], right[..., :rank, :]


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def _by_sketch(stack: Array, rank: int) -> tuple[Array, Array]:
    columns = jnp.asarray(probe(stack.shape[-1], _width(rank)), stack.dtype)

    def one(matrix: Array) -> tuple[Array, Array]:
        basis = jnp.linalg.qr(matmul(matrix, columns))[0]
        inner = matmul(adjoint(basis), matrix)
        scale = divide(1, abs(inner).max())
        error, power = (abs2(scale * part).sum() for part in (matrix - matmul(basis, inner), inner))
        left, right = _by_svd(inner, rank)
        # Unlike a branch, a loop that is not entered costs nothing under vmap too.
        found = (error < epsilon() ** 2 * max(matrix.shape) * power, (matmul(basis, left), right))
        return jax.lax.while_loop(lambda state: ~state[0], lambda _: (jnp.array(True), _by_svd(matrix, rank)), found)[1]

    return factor.in_turn(one, stack)


@_by_sketch.defjvp
def _by_sketch_jvp(rank: int, primals: tuple, tangents: tuple) -> tuple:
    # A change of the matrix need not lie in the sketch.
    return jax.jvp(partial(_by_svd, rank=rank), primals, tangents)


@partial(jax.jit, static_argnums=1)
def truncated(stack: Complex[Array, "k m n"], rank: int) -> tuple[Complex[Array, "k m r"], Complex[Array, "k r n"]]:
    """`U diag(values)` and `V^H` of the `rank` strongest modes: the closest matrices of that rank."""
    return (_by_sketch if _pays(_width(rank), stack.shape) else _by_svd)(stack, rank)
