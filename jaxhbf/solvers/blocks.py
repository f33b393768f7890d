"""Users with several outputs and streams each: what they receive, and linear precoders of unit power for them.

`effective[u, k]` is user u's channel from orthonormal inputs to orthonormal outputs, with the SNR folded in. A
precoder's streams run user by user.
"""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxhbf.numerics import factor, tiny
from jaxhbf.numerics.dense import adjoint, epsilon, matmul, normalise, resize
from jaxhbf.solvers.allocation import water_filling
from jaxhbf.solvers.solution import Solution, improve
from jaxhbf.solvers.wmmse import better_precoder, first_precoder, within_power


class Receivers(NamedTuple):
    """Every user on every subcarrier, in the layout of `tiny` with (user, subcarrier) as its last axis.

    Attributes:
        whitener: X, with `X^H (I + J J^H) X = I` for the interference J.
        signal: The user's own streams behind `X^H`.
        ridge: The factorisation of `signal`.
    """

    whitener: Array
    signal: Array
    ridge: tiny.Ridge

    def rates(self, users: int) -> Float[Array, "k user"]:
        """In bit/s/Hz."""
        return self.ridge.log_det().reshape(users, -1).T / math.log(2)

    def combiners(self, users: int) -> Complex[Array, "user k output stream"]:
        """The MMSE combiners, which lose none of the rate."""
        return unstacked(tiny.product(self.whitener, self.ridge.filter()), users)


def stacked(blocks: Complex[Array, "user k m n"]) -> Complex[Array, "m n _"]:
    """To the layout of a `Receivers`."""
    return tiny.inward(blocks.reshape(-1, *blocks.shape[2:]))


def unstacked(matrices: Complex[Array, "m n _"], users: int) -> Complex[Array, "user k m n"]:
    """From the layout of a `Receivers`."""
    return tiny.outward(matrices).reshape(users, -1, *matrices.shape[:2])


@jax.jit
def receive(heard: Complex[Array, "user k output stream"]) -> Receivers:
    """From what each user hears of all streams, which run user by user, in white noise of unit power."""
    users, index = len(heard), jnp.arange(len(heard))
    parts = heard.reshape(*heard.shape[:3], users, -1)
    others = jnp.where(jnp.eye(users, dtype=bool)[:, None, None, :, None], 0, parts).reshape(heard.shape)
    whitener = tiny.ridge(tiny.dagger(stacked(others))).bottom
    signal = tiny.product(tiny.dagger(whitener), stacked(parts[index, :, :, index]))
    return Receivers(whitener, signal, tiny.ridge(signal))


def block_svd(blocks: Complex[Array, "user k m n"]) -> tuple[Array, ...]:
    """`factor.svd` of every block."""
    parts = factor.svd(blocks.reshape(-1, *blocks.shape[2:]))
    return tuple(part.reshape(*blocks.shape[:2], *part.shape[1:]) for part in parts)


def as_rows(blocks: Complex[Array, "user k m n"]) -> Complex[Array, "k row n"]:
    """The users' blocks, one below another."""
    return blocks.swapaxes(0, 1).reshape(blocks.shape[1], -1, blocks.shape[3])


def strongest_outputs(effective: Complex[Array, "user k output input"], streams: int) -> Array:
    """Each user's strongest orthonormal combinations of its outputs, (user, k, output, stream)."""
    return resize(block_svd(effective)[0], streams, 3)


@partial(jax.jit, static_argnums=2)
def block_diagonal(
    effective: Complex[Array, "user k output input"], weights: Float[Array, " user"], streams: int
) -> Complex[Array, "k input stream"]:
    """Each user's strongest modes in the null space of all the others, water-filled over all streams.

    Where the inputs are too few to null all of the others' outputs, each user listens on its strongest, one for each
    stream, and only those are nulled.
    """
    users, subcarriers, outputs, inputs = effective.shape
    if (users - 1) * outputs + streams > inputs:
        effective = matmul(adjoint(strongest_outputs(effective, streams)), effective)
    if users > 1:
        others = np.array([np.delete(np.arange(users), user) for user in range(users)])
        # At one scale, a weak user is not taken for a strong one's rounding error.
        _, values, right = block_svd(jax.vmap(as_rows)(normalise(effective, (2, 3))[others]))
        right = right * (values > 10 * epsilon() * values[..., :1])[..., None]
        # The second projection removes the rounding errors of the first, which a weak remainder would magnify.
        for _ in range(2):
            effective = effective - matmul(matmul(effective, adjoint(right)), right)
    _, values, beams = block_svd(effective)
    gains = resize(values, streams, 2).swapaxes(0, 1).reshape(subcarriers, -1) ** 2
    powers = water_filling(gains, weights.repeat(streams))
    return adjoint(as_rows(resize(beams, streams, 2))) * jnp.sqrt(powers)[:, None]


def _step(effective: Array, precoder: Array, weights: Array, over_band: bool) -> Array:
    """The best precoder for the MMSE combiners and matrix weights of this one, in square-root form."""
    users = len(effective)
    whitener, signal, (top, bottom) = receive(matmul(effective, precoder[None]))
    scale = jnp.sqrt(weights)[:, None, None, None]
    # With R the root of a user's matrix weight and U its combiner, these are R U^H H and R.
    filtered = tiny.product(tiny.dagger(tiny.product(whitener, top)), stacked(effective))
    roots = scale * unstacked(tiny.product(tiny.dagger(top), signal) + tiny.dagger(bottom), users)
    left, values, right = factor.svd(as_rows(scale * unstacked(filtered, users)))
    left = left.reshape(len(left), users, -1, left.shape[2]).swapaxes(0, 1)
    return within_power(values[..., None] * adjoint(as_rows(matmul(adjoint(roots), left))), values, right, over_band)


def block_wmmse(
    effective: Complex[Array, "user k output input"],
    weights: Float[Array, " user"],
    streams: int,
    *,
    steps: int = 100,
    tolerance: float = 1e-4,
    over_band: bool = False,
) -> Solution:
    """WMMSE with matrix weights (Shi et al., 2011) on each subcarrier.

    It starts from the better of `block_diagonal`, and of `scheduled` with each stream as a user.
    """

    def sum_rates(precoder: Array) -> Array:
        return (receive(matmul(effective, precoder[None])).rates(len(weights)) * weights[None]).sum(1)

    better = partial(better_precoder, sum_rates, over_band)

    def update(precoder: Array) -> tuple[Array, Array]:
        return better(precoder, _step(effective, precoder, weights, over_band))

    rows = as_rows(matmul(adjoint(strongest_outputs(effective, streams)), effective))
    start = better(
        first_precoder(rows, weights.repeat(streams), over_band), block_diagonal(effective, weights, streams)
    )
    return improve(update, *start, steps=steps, tolerance=tolerance)
