"""Factorisations of stacks of matrices that cannot hang a CPU.

jaxlib spreads a large batched LAPACK call over XLA's thread pool, and waits for it from inside that
pool. With as many such calls at once as threads, it waits forever: two QR factorisations on two
cores are enough. So a CPU gets the matrices in batches too small to be spread. `vmap` would enlarge
them again, which is one reason why `design` takes a batch one by one there.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Inexact

from jaxhbf.numerics.dense import matmul

_UNSPREAD_WORK = 1024
"""The most rows x columns x rank in one call. jaxlib spreads from 200,000 operations."""


def in_small_batches(function: Callable[[Array], Any], stack: Inexact[Array, "*k m n"]) -> Any:
    """`function(stack)`, for a function of matrices that calls LAPACK."""
    if stack.ndim == 2:
        return function(stack)
    size = math.gcd(len(stack), 2 ** int(math.log2(max(_UNSPREAD_WORK // (stack[0].size * min(stack.shape[1:])), 1))))
    return jax.lax.platform_dependent(stack, cpu=partial(jax.lax.map, function, batch_size=size), default=function)


def in_turn(function: Callable[[Any], Any], stacks: Any) -> Any:
    """`vmap(function)(stacks)`. A CPU takes one matrix after another, so each stays in cache and stops on its own."""
    return jax.lax.platform_dependent(stacks, cpu=partial(jax.lax.map, function), default=jax.vmap(function))


@jax.jit
def svd(stack: Inexact[Array, "*k m n"]) -> tuple[Array, Array, Array]:
    """The thin SVD: left vectors, values, and the adjoint of the right vectors."""
    return tuple(in_small_batches(partial(jnp.linalg.svd, full_matrices=False), stack))


@jax.jit
def qr(stack: Inexact[Array, "*k m n"]) -> tuple[Array, Array]:
    """The thin QR factorisation."""
    return tuple(in_small_batches(jnp.linalg.qr, stack))


def triangle(stack: Inexact[Array, "*k m n"]) -> Array:
    """R of the thin QR factorisation, at half its cost."""
    return in_small_batches(partial(jnp.linalg.qr, mode="r"), stack)


def procrustes(stack: Inexact[Array, "*k m n"]) -> Inexact[Array, "*k m n"]:
    """The matrices with orthonormal columns or rows that are closest to these."""
    left, _, right = svd(stack)
    return matmul(left, right)
