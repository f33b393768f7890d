"""Factorisations of stacks of matrices that cannot hang a CPU.

jaxlib spreads a large batched LAPACK call over XLA's thread pool, and waits for it from inside that
pool. With as many such calls at once as threads, it waits forever: two QR factorisations on two
cores are enough. So a CPU gets the matrices in batches too small to be spread. `vmap` would enlarge
them again, so designs, estimates and bounds take a batch `one_by_one` there.
"""

import math
from collections.abc import Callable
from functools import partial, wraps
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Inexact

from jaxhbf.numerics.dense import adjoint, matmul

_UNSPREAD_WORK = 1024
"""The most rows x columns x rank in one call. jaxlib spreads from 200,000 operations."""


def in_small_batches(function: Callable[..., Any], *stacks: Inexact[Array, "..."]) -> Any:
    """`function(*stacks)`, for a function of matrices that calls LAPACK."""
    if stacks[0].ndim == 2:
        return function(*stacks)
    work = max(stack[0].size for stack in stacks) * min(stacks[0].shape[1:])
    size = math.gcd(len(stacks[0]), 2 ** int(math.log2(max(_UNSPREAD_WORK // work, 1))))

    def in_batches(*stacks: Array) -> Any:
        return jax.lax.map(lambda some: function(*some), stacks, batch_size=size)

    return jax.lax.platform_dependent(*stacks, cpu=in_batches, default=function)


def one_by_one(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, which on a CPU takes the members of a `vmap` one after another. It has no reverse derivative."""

    @wraps(function)
    def call(*arguments: Any) -> Any:
        arrays, rest = eqx.partition(arguments, eqx.is_array)

        @jax.jit
        def one(arrays: Any) -> Any:
            return function(*eqx.combine(arrays, rest))

        return jax.lax.platform_dependent(arrays, cpu=jax.custom_batching.sequential_vmap(one), default=one)

    return call


def in_turn(function: Callable[[Any], Any], stacks: Any) -> Any:
    """`vmap(function)(stacks)`. A CPU takes one matrix after another, so each stays in cache and stops on its own."""
    return jax.lax.platform_dependent(stacks, cpu=partial(jax.lax.map, function), default=jax.vmap(function))


def svd_after_qr(stack: Inexact[Array, "*k m n"]) -> tuple[Array, Array, Array]:
    """The thin SVD. Unless both sides exceed 32, CUDA would form the whole square factor of the longer side."""
    rows, columns = stack.shape[-2:]
    if not min(rows, columns) <= 32 < max(rows, columns):
        return tuple(jnp.linalg.svd(stack, full_matrices=False))
    if rows < columns:
        left, values, right = svd_after_qr(adjoint(stack))
        return adjoint(right), values, adjoint(left)
    basis, upper = jnp.linalg.qr(stack)
    left, values, right = jnp.linalg.svd(upper, full_matrices=False)
    return matmul(basis, left), values, right


@jax.jit
def svd(stack: Inexact[Array, "*k m n"]) -> tuple[Array, Array, Array]:
    """The thin SVD: left vectors, values, and the adjoint of the right vectors."""

    def on_a_cpu(stack: Array) -> tuple[Array, Array, Array]:
        return tuple(in_small_batches(partial(jnp.linalg.svd, full_matrices=False), stack))

    return jax.lax.platform_dependent(stack, cpu=on_a_cpu, default=svd_after_qr)


@jax.jit
def qr(stack: Inexact[Array, "*k m n"]) -> tuple[Array, Array]:
    """The thin QR factorisation."""
    return tuple(in_small_batches(jnp.linalg.qr, stack))


@jax.jit
def eigh(stack: Inexact[Array, "*k n n"]) -> tuple[Array, Array]:
    """The rising eigenvalues and the eigenvectors of Hermitian matrices."""
    return tuple(in_small_batches(jnp.linalg.eigh, stack))


def solve(stack: Inexact[Array, "*k n n"], targets: Inexact[Array, "*k n m"]) -> Inexact[Array, "*k n m"]:
    """X with `stack @ X = targets`."""
    return in_small_batches(jnp.linalg.solve, stack, targets)


def triangle(stack: Inexact[Array, "*k m n"]) -> Array:
    """R of the thin QR factorisation, at half its cost."""
    return in_small_batches(partial(jnp.linalg.qr, mode="r"), stack)


def procrustes(stack: Inexact[Array, "*k m n"]) -> Inexact[Array, "*k m n"]:
    """The matrices with orthonormal columns or rows that are closest to these."""
    left, _, right = svd(stack)
    return matmul(left, right)
