"""Ways to make XLA's CPU compiler store an array.

It folds the recipe of a small array into the loop over a large one that uses it. It then repeats the
recipe for every element, and no longer vectorises: ten times slower. It drops `optimization_barrier`
before it fuses, but it cannot fuse across a branch. Nor does the code generator of `compiling` vectorise a loop that
updates an array in place, and a branch gives the result an array of its own.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import PyTree


def _in_branch(taken: Callable, never: Callable, *operands: PyTree) -> PyTree:
    def branch(*operands: PyTree) -> Any:
        return jax.lax.cond(jax.lax.optimization_barrier(jnp.array(True)), taken, never, *operands)

    return jax.lax.platform_dependent(*operands, cpu=branch, default=taken)


@jax.jit
def fence(arrays: PyTree) -> PyTree:
    """`arrays`, unchanged, but computed once and stored."""
    return _in_branch(lambda kept: kept, jax.lax.optimization_barrier, arrays)


def stored(recipe: Callable[[], PyTree]) -> PyTree:
    """`fence(recipe())` without its copy, for large results."""
    traced = jax.jit(recipe)
    return _in_branch(traced, lambda: jax.tree.map(jnp.zeros_like, traced.eval_shape()))


def in_one_piece(function: Callable[..., PyTree]) -> Callable[..., PyTree]:
    """`function`, which JAX does not take apart when a derivative rule calls it.

    JAX would move the masks and constants out of its loops. Each then becomes an array, with a kernel to compile.
    """
    whole = jax.custom_jvp(function)
    whole.defjvp(lambda primals, tangents: jax.jvp(function, primals, tangents))
    return whole
