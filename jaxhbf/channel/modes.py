"""A link's singular modes: all of them from its thin factors, or the strongest of many."""

import dataclasses
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Complex, Inexact

from jaxhbf.channel.channel import Channel
from jaxhbf.numerics import factor, tiny
from jaxhbf.numerics.dense import adjoint, matmul, resize
from jaxhbf.numerics.subspace import leading_triplets, probe

FEW_MODES = 32
MODES_PER_CHAIN = 4
LITTLE_WORK = 2**22
"""Subcarriers x antennas x rank^2 of SVDs that take a few hundredths of a second."""


class Modes(NamedTuple):
    """`H_k = rx_k diag(gains_k) tx_k^H`, strongest first.

    `rx` is (subcarrier, rx, mode), `gains` (subcarrier, mode) and `tx` (subcarrier, tx, mode). If they are only
    the strongest modes, H is `amplitude * whole`.
    """

    rx: Array
    gains: Array
    tx: Array
    whole: Channel | None = None
    amplitude: Array | float = 1.0

    def scaled(self, amplitude: Array) -> "Modes":
        """The modes of `amplitude * H`. A large H is not copied for that."""
        return self._replace(gains=amplitude * self.gains, amplitude=amplitude * self.amplitude)


def singular_modes(channel: Channel, least: int = 1) -> Modes:
    """The thin SVD of every subcarrier, padded with zeros to `least` modes."""
    if channel.left is None:
        rx, gains, tx = factor.svd(channel.right)
        tx = adjoint(tx)
    else:
        rx_basis, rx_part = factor.qr(channel.left)
        tx_basis, tx_part = factor.qr(adjoint(channel.right))
        rx, gains, tx = factor.svd(matmul(rx_part, adjoint(tx_part)))
        rx, tx = matmul(rx_basis, rx), matmul(tx_basis, adjoint(tx))
    width = max(least, gains.shape[-1])
    return Modes(resize(rx, width, -1), resize(gains, width, -1), resize(tx, width, -1))


def has_many_modes(channel: Channel, chains: int) -> bool:
    """Whether the shapes make the SVD of every subcarrier cost far more than a design for so many chains."""
    subcarriers, rows, columns = channel.shape
    rank = min(rows, columns, channel.right.shape[1])
    work = subcarriers * max(rows, columns) * rank**2
    return rank > max(FEW_MODES, MODES_PER_CHAIN * chains) and work > LITTLE_WORK


def reverse(channel: Channel, combiner: Inexact[Array, "... rx stream"]) -> Complex[Array, "... tx stream"]:
    """`H_k^H @ combiner`, without transposing H."""
    heard = adjoint(combiner)
    return adjoint(matmul(heard if channel.left is None else matmul(heard, channel.left), channel.right))


def strongest_modes(channel: Channel, count: int, tolerance: float) -> Modes:
    """The `count` strongest modes, to the `tolerance` of `leading_triplets`, then at least as many rough ones."""
    _, rows, columns = channel.shape
    if channel.right.shape[1] * (rows + columns) > rows * columns:
        channel = dataclasses.replace(channel, left=None, right=channel.dense())
    start = jnp.asarray(probe(columns, max(2 * count, 8)), channel.right.dtype)

    def on_subcarrier(factors: tuple[Array | None, Array]) -> tuple[Array, Array, Array]:
        one = dataclasses.replace(channel, left=factors[0], right=factors[1])
        return leading_triplets(one.__matmul__, partial(reverse, one), start, count, tolerance)

    rx, gains, tx = factor.in_turn(on_subcarrier, (channel.left, channel.right))
    return Modes(rx, gains, tx, channel)


def transmit_root(channel: Channel, first: Complex[Array, "k tx mode"] | None) -> Complex[Array, "k row tx"]:
    """G with `G^H G = H^H H`. Given the strongest modes' beams, G begins with those modes, and is as exact as they."""
    if channel.left is not None:
        root = matmul(factor.triangle(channel.left), channel.right)
    else:
        root = factor.triangle(channel.right) if channel.shape[1] > channel.shape[2] else channel.right
    if first is None:
        return root
    basis = tiny.orthonormal(matmul(root, first))
    strongest = matmul(adjoint(basis), root)
    # Like further modes, the other rows must be normal to the first, even if they are only rounding errors.
    rest, beams = root - matmul(basis, strongest), tiny.orthonormal(adjoint(strongest))
    return jnp.concatenate([strongest, rest - matmul(matmul(rest, beams), adjoint(beams))], axis=1)
