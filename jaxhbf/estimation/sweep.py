"""Beam training: every beam of a codebook is measured in noise, and then the chosen beams are sounded.

The transmitter sends one beam at a time with its full power, and all receivers listen at once. In an uplink the base
station does so too, and the channel is reciprocal. The measurements are complex, and keep their phases over the sweep.
"""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Inexact, PRNGKeyArray

from jaxhbf.channel.channel import Channel, by_user
from jaxhbf.hardware.architecture import Aperture
from jaxhbf.methods.baselines.books import Book
from jaxhbf.numerics import factor, tiny
from jaxhbf.numerics.dense import abs2, adjoint, matmul, normalise
from jaxhbf.topology.catalogue import topology_of


def sweep_symbols(sizes: list[int], chains: list[int]) -> int:
    """Those of `swept_channel` and `sounded_channel`, for so many beams and RF chains at each end that has beams.

    A receiver's chains hear as many of its beams at once.
    """
    return (
        sizes[0] * math.prod(-(-size // count) for size, count in zip(sizes[1:], chains[1:], strict=False)) + chains[0]
    )


def all_beams(book: Book, hardware: Any, aperture: Aperture) -> Complex[Array, "_ antenna beam"]:
    """Every beam of every sub-array, with unit norm, on each subcarrier or for all of them."""
    blocks = 1 if hardware.wires(aperture).all() else aperture.chains
    chains, indices = jnp.divmod(jnp.arange(blocks * book.size), book.size)
    beams = jax.vmap(lambda chain, index: book.beam(hardware, aperture, chain, index), out_axes=-1)(chains, indices)
    return normalise(beams.reshape(-1, *beams.shape[-2:]), 1)


def _with_rows(channel: Channel, by_users: Complex[Array, "user k rx tx"]) -> Channel:
    return dataclasses.replace(channel, left=None, right=by_users.swapaxes(0, 1).reshape(channel.shape), paths=None)


def _heard(
    key: PRNGKeyArray, channel: Channel, tx: Array, rx: Array | None, snr: Array
) -> Complex[Array, "user k a b"]:
    """`sqrt(snr) rx^H H tx` for each user, in noise of unit power."""
    arriving = jnp.sqrt(snr) * by_user(channel @ (tx[0] if len(tx) == 1 else tx), topology_of(channel).users)
    arriving = arriving if rx is None else matmul(adjoint(rx)[None], arriving)
    return arriving + jax.random.normal(key, arriving.shape, arriving.dtype)


def _on_antennas(between: Complex[Array, "user k a b"], tx: Array, rx: Array | None) -> Complex[Array, "user k rx tx"]:
    return matmul(between if rx is None else matmul(rx[None], between), adjoint(tx)[None])


def swept_channel(
    key: PRNGKeyArray, channel: Channel, beams: list[Complex[Array, "_ _ _"]], snr: Float[Array, ""]
) -> Channel:
    """The linear MMSE estimate from `Y = sqrt(snr) R^H H T + N`, where T and any R are `all_beams` of the two ends.

    Each user's mean gain is estimated from Y too. Only Y's part along the singular vectors of T and R says anything of
    H, and the noise stays white there. So only that part is drawn, however many pairs of beams there are.
    """
    (tx, tx_gains), *receiver = (factor.svd(own)[:2] for own in beams)
    rx, rx_gains = receiver[0] if receiver else (None, jnp.ones((1, 1)))
    heard = _heard(key, channel, tx * tx_gains[:, None], None if rx is None else rx * rx_gains[:, None], snr)
    gains = jnp.broadcast_to(rx_gains[:, :, None] * tx_gains[:, None], heard.shape[1:])[None]
    # A signal that is lost in the noise is taken to be as strong as the measurements could hide.
    signal = jnp.maximum(abs2(heard).sum((1, 2, 3), keepdims=True) - gains.size, gains.size**0.5) / (gains**2).sum()
    between = heard * (signal * gains / (signal * gains**2 + 1) / jnp.sqrt(snr))
    return _with_rows(channel, _on_antennas(between, tx, rx))


def sounded_channel(
    key: PRNGKeyArray, channel: Channel, analog: list[Inexact[Array, "... _ _"] | None], snr: Float[Array, ""]
) -> Channel:
    """The least-squares estimate of all that passes each end's analog matrix, from one symbol for each transmit chain.

    The pilots are orthonormal combinations of the chains. A receiver without an analog matrix hears every antenna.
    """
    tx, rx = (
        None if own is None else matmul(own + 0j, tiny.whitener(own)).reshape(-1, *own.shape[-2:])
        for own in (*analog, None)[:2]
    )
    assert tx is not None, "a transmitter that sweeps has an analog network"
    return _with_rows(channel, _on_antennas(_heard(key, channel, tx, rx, snr) / jnp.sqrt(snr), tx, rx))
