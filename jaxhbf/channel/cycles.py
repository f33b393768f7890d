"""Products of many thousand cycles whose fraction of a cycle is still right in single precision.

A number is kept as a sum of two. Each factor's head has half the mantissa, so the product of the heads is
exact however the compiler fuses it, and only a rest that is 4,000 times smaller is rounded.
"""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex

from jaxhbf.numerics.dense import phasor

Pair = tuple[Array, Array]


def _split(value: Pair | Array | np.ndarray | float) -> Pair:
    kind = jnp.finfo(jnp.result_type(float))
    bits = (int(kind.nmant) + 1) // 2
    if isinstance(value, np.ndarray | float):
        # Split here, since the compiler would add two constants first and lose the rest.
        mantissa, exponent = np.frexp(value)
        head = np.ldexp(np.round(mantissa * 2**bits), exponent - bits)
        return jnp.asarray(head, kind.dtype), jnp.asarray(value - head, kind.dtype)
    large, small = value if isinstance(value, tuple) else (value, 0.0)
    head = jax.lax.reduce_precision(jax.lax.stop_gradient(large), int(kind.nexp), bits - 1)
    return head, (large - head) + small


def times(left: Pair | Array, right: Pair | Array | np.ndarray | float) -> Pair:
    """The product, to about 35 bits in single precision. A Python or NumPy factor counts with its double digits."""
    (left_head, left_rest), (right_head, right_rest) = _split(left), _split(right)
    return left_head * right_head, left_head * right_rest + left_rest * (right_head + right_rest)


def lagging(*cycles: Pair | Array) -> Complex[Array, "..."]:
    """`exp(-j 2 pi sum(cycles))`, with the whole cycles dropped from each term first."""
    fractions = [term - jnp.round(term) for term in jax.tree.leaves(cycles)]
    return phasor(-2 * math.pi * functools.reduce(jnp.add, fractions))
