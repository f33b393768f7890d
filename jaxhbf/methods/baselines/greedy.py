"""What is left of a channel for the next chain, for the methods that set one chain after another."""

import jax.numpy as jnp
from jaxtyping import Array, Complex

from jaxhbf.numerics import tiny
from jaxhbf.numerics.dense import adjoint, matmul


def remaining(
    gains: Complex[Array, "k row antenna"], basis: Complex[Array, "antenna chain"]
) -> Complex[Array, "k row+chain antenna"]:
    """R such that a unit beam q, normal to the orthonormal or zero columns of `basis`, adds `log(1 + |R q|^2)`.

    That is `R^H R = G^H (I + T T^H)^-1 G` with `T = G basis`, as a sum of squares that cannot cancel at a high SNR.
    """
    top, bottom = map(tiny.outward, tiny.ridge(tiny.inward(matmul(gains, basis))))
    along = matmul(adjoint(top), gains)
    return jnp.concatenate([gains - matmul(top, along), matmul(bottom, along)], axis=1)
