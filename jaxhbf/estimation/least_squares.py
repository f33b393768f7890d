"""Least squares, which assumes nothing of the channel."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex

from jaxhbf.estimation.estimator import Estimator, whitened
from jaxhbf.estimation.sounding import Sounding
from jaxhbf.numerics.dense import einsum, epsilon, matmul
from jaxhbf.numerics.errors import InputError
from jaxhbf.numerics.factor import one_by_one

MOST_EQUATIONS = 4096
"""A subcarrier's measurements or its unknowns, whichever are fewer. Past this, one trial would take many minutes."""


def _solutions(heard: Array, pilots: Array, combiners: Array | None) -> Complex[Array, "k rx tx"]:
    """For subcarriers (k, symbol, chain) that share their pilots (symbol, tx) and combiners (symbol, rx, chain)."""
    if combiners is None:
        return matmul(heard.swapaxes(1, 2), jnp.linalg.pinv(pilots.T, rtol=100 * epsilon()))
    (_, rx, _), tx, measurements = combiners.shape, pilots.shape[1], heard[0].size
    if min(measurements, rx * tx) > MOST_EQUATIONS:
        raise InputError(
            f"least-squares would solve {measurements} equations for {rx * tx} unknowns, and its limit on the fewer of "
            f"them is {MOST_EQUATIONS}: use fewer pilots, or a sparse estimator."
        )
    flat = heard.reshape(len(heard), measurements)
    if 2 * measurements > rx * tx:
        equations = einsum("mrc,mt->mcrt", combiners.conj(), pilots).reshape(measurements, -1)
        return matmul(flat, jnp.linalg.pinv(equations, rtol=100 * epsilon()).T).reshape(-1, rx, tx)
    # With few equations the solution is a sum of them, whose weights need only their Gram matrix.
    gram = einsum("mrc,nrd->mcnd", combiners.conj(), combiners) * matmul(pilots, pilots.conj().T)[:, None, :, None]
    inverse = jnp.linalg.pinv(gram.reshape(measurements, -1), rtol=100 * epsilon(), hermitian=True)
    weights = matmul(flat, inverse.T).reshape(heard.shape)
    return matmul(einsum("mrc,kmc->krm", combiners, weights), pilots.conj())


class LeastSquares(Estimator):
    """`least-squares`: on each subcarrier, the channel of least norm that fits the whitened measurements best.

    Without noise it is exact once there are as many independent measurements as the channel has entries.
    """

    name: ClassVar[str] = "least-squares"

    @one_by_one
    def __call__(self, sounding: Sounding) -> Complex[Array, "subcarrier rx tx"]:
        heard, combiners = whitened(sounding)
        heard, networks = heard / jnp.sqrt(sounding.snr), (sounding.X, combiners)
        if all(len(part) == 1 for part in jax.tree.leaves(networks)):
            return _solutions(heard, *jax.tree.map(lambda part: part[0], networks))

        def on_subcarrier(index: Array) -> Array:
            return _solutions(heard[index][None], *jax.tree.map(lambda part: part[index % len(part)], networks))[0]

        return jax.lax.map(on_subcarrier, jnp.arange(len(heard)))
