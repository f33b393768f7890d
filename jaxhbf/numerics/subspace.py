"""The strongest singular vectors of a large matrix, without its SVD.

Block power steps on `A = H^H H` shrink an error by the ratio of two eigenvalues, which is close to one on a flat
spectrum. So each step has a shift and momentum, `X' = (A - c) X - (c / 2)^2 X_before`. That is Chebyshev's recurrence,
which damps all of [0, 2c] and needs only the root of as many steps; 2c is the block's weakest Ritz value. The block is
made orthonormal at every step and A is never formed, so weak modes survive beside strong ones.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxhbf.numerics import factor
from jaxhbf.numerics.dense import abs2, adjoint, divide, epsilon, matmul

MOST_STEPS = 100
"""A guard. Independent Gaussian entries take about 20 steps."""


def probe(rows: int, columns: int) -> Complex[np.ndarray, "rows columns"]:
    """Orthonormal columns in general position, the same on every call."""
    return np.linalg.qr(np.random.default_rng(0).normal(size=(columns, rows, 2)).view(complex)[..., 0].T)[0]


class _State(NamedTuple):
    block: Array
    before: Array
    found: tuple[Array, Array, Array]
    converged: Array
    steps: Array


def leading_triplets(
    forward: Callable[[Array], Array],
    backward: Callable[[Array], Array],
    start: Complex[Array, "n block"],
    count: int,
    tolerance: float,
) -> tuple[Complex[Array, "m block"], Float[Array, " block"], Complex[Array, "n block"]]:
    """Orthonormal U and V and falling values with `H V = U diag(values)`, of which the first `count` have converged.

    Args:
        forward: `H @ X`.
        backward: `H^H @ Y`.
        start: Orthonormal columns. Those beyond `count` speed up the others.
        count: How many must converge.
        tolerance: Stop at `|A v - value^2 v| <= tolerance value^2`. The relative error of `value^2` is then
            about the tolerance squared over the relative gap to the modes outside the block.
    """

    def step(state: _State) -> _State:
        left, values, turn = factor.svd(forward(state.block))
        right, before = matmul(state.block, adjoint(turn)), matmul(state.before, adjoint(turn))
        # All is relative to the strongest value, whose square might not be representable.
        shares, pulled = divide(values, values[0]), backward(left) * divide(1, values[0])
        residuals = jnp.sqrt(abs2(pulled - matmul(right, matmul(adjoint(right), pulled))).sum(0))
        open_modes = (residuals > tolerance * shares + 10 * epsilon())[:count]
        shift = shares[-1] ** 2 / 2
        block, triangle = jnp.linalg.qr(pulled * shares[None] - shift * right - (shift / 2) ** 2 * before)
        before = jax.lax.linalg.triangular_solve(triangle, right)
        # Where the rank is below the block's width, there is nothing to damp.
        before = jnp.where(shares[-1] > 10 * epsilon(), jnp.nan_to_num(before, posinf=0, neginf=0), 0)
        return _State(block, before, (left, values, right), ~open_modes.any(), state.steps + 1)

    shape: Any = jax.eval_shape(forward, start)
    empty = (jnp.zeros(shape.shape, start.dtype), jnp.zeros_like(start[0].real), start)
    first = _State(start, jnp.zeros_like(start), empty, jnp.array(False), jnp.array(0))
    return jax.lax.while_loop(lambda state: ~state.converged & (state.steps < MOST_STEPS), step, first).found
