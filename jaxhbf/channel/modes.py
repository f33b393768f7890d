"""A link's singular modes, found from its thin factors."""

from typing import NamedTuple

from jaxtyping import Array

from jaxhbf.channel.channel import Channel
from jaxhbf.numerics import factor
from jaxhbf.numerics.dense import adjoint, matmul, resize


class Modes(NamedTuple):
    """`H_k = rx_k diag(gains_k) tx_k^H`, strongest first.

    `rx` is (subcarrier, rx, mode), `gains` (subcarrier, mode) and `tx` (subcarrier, tx, mode).
    """

    rx: Array
    gains: Array
    tx: Array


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
