"""Fourier sums over unevenly spaced places, in the time of a few FFTs."""

import math
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Inexact

from jaxhbf.numerics.dense import epsilon


@partial(jax.jit, static_argnums=2)
def fourier_sums(weights: Inexact[Array, " n"], cycles: Float[Array, " n"], points: int) -> Complex[Array, " point"]:
    """`sum_n weights_n exp(-j 2 pi cycles_n t)` at `t = 0, 1 / points, ..., 1`.

    Each term goes to the nearest multiple of half a cycle, where an FFT of length `2 points` sums it.
    The rest of its phase is at most pi / 2, and is restored by a Taylor series: one FFT for each order.
    """
    nearest = jnp.round(2 * cycles)
    bins, rest = (nearest % (2 * points)).astype(int), 2 * cycles - nearest
    turn = -1j * math.pi * jnp.arange(points + 1) / points
    orders = next(order for order in range(1, 30) if (math.pi / 2) ** order / math.factorial(order) < epsilon())

    def add(state: tuple[Array, Array, Array], order: Array) -> tuple[tuple[Array, Array, Array], None]:
        total, moments, factor = state
        spectrum = jnp.fft.fft(jnp.zeros(2 * points, turn.dtype).at[bins].add(moments))[: points + 1]
        return (total + factor * spectrum, moments * rest, factor * turn / order), None

    start = jnp.zeros(points + 1, complex), weights.astype(complex), jnp.ones(points + 1, complex)
    return jax.lax.scan(add, start, jnp.arange(1.0, orders + 1))[0][0]
