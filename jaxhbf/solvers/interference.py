"""What users with arrays make of their own streams, with the other users' streams as noise."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from jaxhbf.numerics import tiny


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
