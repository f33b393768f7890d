"""A phasor for inner loops. XLA's CPU compiler calls the C library for each sine, and again in the backward pass."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from jaxhbf.numerics.fence import fence


def _series(angle: Array, first: int) -> Array:
    """Taylor's series of the cosine (`first` 0) or of the sine (1), exact to rounding within a quarter turn."""
    total = jnp.zeros_like(angle)
    for term in reversed(range(7 if jnp.finfo(angle.dtype).bits <= 32 else 12)):
        total = total * angle**2 + (-1) ** term / math.factorial(2 * term + first)
    return total * angle if first else total


@jax.custom_jvp
def quick_phasor(angle: Float[Array, "*shape"]) -> Complex[Array, "*shape"]:
    """`exp(j angle)`, as if the angle were rounded a few times more."""
    half = angle / 2 - math.pi * jnp.round(angle / (2 * math.pi))
    cosine, sine = _series(half, 0), _series(half, 1)
    return jax.lax.complex(*fence((1 - 2 * sine**2, 2 * sine * cosine)))


@quick_phasor.defjvp
def _quick_phasor_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    value = quick_phasor(*primals)
    return value, jax.lax.complex(-value.imag * tangents[0], value.real * tangents[0])
