"""A way to make XLA's CPU compiler store an array."""

import jax
import jax.numpy as jnp
from jaxtyping import PyTree


@jax.jit
def fence(arrays: PyTree) -> PyTree:
    """`arrays`, unchanged, but computed once and stored.

    The CPU compiler folds the recipe of a small array into the loop over a large one that uses it.
    It then repeats the recipe for every element, and no longer vectorises: ten times slower.
    It drops `optimization_barrier` before it fuses, but it cannot fuse across a branch.
    """

    def branch(arrays: PyTree) -> PyTree:
        always = jax.lax.optimization_barrier(jnp.array(True))
        return jax.lax.cond(always, lambda kept: kept, lambda kept: jax.tree.map(jnp.zeros_like, kept), arrays)

    return jax.lax.platform_dependent(arrays, cpu=branch, default=lambda kept: kept)
