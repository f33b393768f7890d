"""Exhaustive search over some entries of a bit matrix."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

BLOCK = 32


def enumerate_bits(
    objective: Callable[[Array], Array], start: Float[Array, "*shape"], free: Bool[Array, "*shape"]
) -> Float[Array, "*shape"]:
    """The best of all settings of the `free` entries, of which there are at most 30.

    `objective` gives minus infinity for a candidate that is not allowed.
    """
    place = jnp.maximum(jnp.cumsum(free.ravel()).reshape(free.shape) - 1, 0)

    def candidate(code: Array) -> Array:
        return jnp.where(free, (code >> place) & 1, start)

    def block(index: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
        codes = index * BLOCK + jnp.arange(BLOCK)
        values = jax.vmap(lambda code: objective(candidate(code)))(codes)
        winner = values.argmax()
        better = values[winner] > best[1]
        return jnp.where(better, candidate(codes[winner]), best[0]), jnp.where(better, values[winner], best[1])

    blocks = ((1 << free.sum()) + BLOCK - 1) // BLOCK
    return jax.lax.fori_loop(0, blocks, block, (start, jnp.array(-jnp.inf, start.dtype)))[0]
