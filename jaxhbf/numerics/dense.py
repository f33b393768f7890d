"""Helpers for stacks of matrices, with the stack first as NumPy has it."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact, PyTree


def einsum(subscripts: str, *operands: Any) -> Array:
    """`jnp.einsum` at full precision, which accelerators otherwise lower."""
    return jnp.einsum(subscripts, *operands, precision="highest")


def matmul(left: Inexact[Array, "... m p"], right: Inexact[Array, "... p n"]) -> Inexact[Array, "... m n"]:
    """The matrix product at full precision. One factor may be a single matrix."""
    rank = max(left.ndim, right.ndim)
    if left.ndim == right.ndim:
        return jnp.matmul(left, right, precision="highest")
    stack = "klm"[: rank - 2]
    if left.ndim == 2:
        return einsum(f"ab,{stack}bc->{stack}ac", left, right)
    return einsum(f"{stack}ab,bc->{stack}ac", left, right)


def adjoint(matrix: Inexact[Array, "*stack m n"]) -> Inexact[Array, "*stack n m"]:
    """The conjugate transpose."""
    return jnp.swapaxes(matrix, -1, -2).conj()


@jax.jit
def abs2(value: Inexact[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The squared magnitude, differentiable at zero."""
    return value.real**2 + value.imag**2 if jnp.iscomplexobj(value) else value**2


def phasor(angle: Float[Array, "*shape"]) -> Inexact[Array, "*shape"]:
    """`exp(j angle)`."""
    return jax.lax.complex(jnp.cos(angle), jnp.sin(angle))


@jax.jit
def divide(numerator: Any, denominator: Array) -> Array:
    """The quotient, or zero where the denominator is not positive. The gradient stays finite."""
    positive = denominator > 0
    return jnp.where(positive, numerator / jnp.where(positive, denominator, 1), 0)


def root(value: Array) -> Array:
    """The square root, with a finite gradient at zero."""
    return divide(value, jnp.sqrt(jnp.where(value > 0, value, 1)))


@partial(jax.jit, static_argnums=1)
def normalise(value: Inexact[Array, "*shape"], axis: int | tuple[int, ...]) -> Inexact[Array, "*shape"]:
    """Unit norm over `axis`; zeros stay zeros. Scaling comes before squaring, for tiny gains."""
    peak = jax.lax.stop_gradient(jnp.maximum(abs(value.real), abs(value.imag)).max(axis, keepdims=True))
    value = value * divide(1, peak)
    power = abs2(value).sum(axis, keepdims=True)
    return value * jax.lax.rsqrt(jnp.where(power > 0, power, 1))


def resize(array: Array, length: int, axis: int) -> Array:
    """Cut `axis` to `length`, or pad it with zeros."""
    widths = [(0, 0, 0)] * array.ndim
    widths[axis] = (0, length - array.shape[axis], 0)
    return jax.lax.pad(array, jnp.zeros((), array.dtype), widths)


def rounded_up(count: int) -> int:
    """The next power of two, so that a size which varies from trial to trial is compiled only a few times."""
    return 1 << (max(count, 1) - 1).bit_length()


def select(condition: Any, yes: PyTree, no: PyTree) -> PyTree:
    """`jnp.where` on whole pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), yes, no)


def epsilon() -> float:
    """The machine epsilon of the working precision."""
    return float(jnp.finfo(jnp.result_type(float)).eps)
