"""One link: single-user MIMO."""

import math
from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Complex

from jaxhbf.channel.channel import Channel
from jaxhbf.channel.modes import reverse, transmit_root
from jaxhbf.hardware.beamformer import Beamformer, unit_power
from jaxhbf.numerics import factor, tiny
from jaxhbf.numerics.dense import adjoint, matmul
from jaxhbf.solvers.allocation import mmse_combiner, stream_amplitudes
from jaxhbf.topology.topology import Completed, DigitalStage, Network, Reception, Topology, without_dependent_outputs


def _beamformer(network: Network, basis: Array, digital: Array) -> Beamformer:
    """The end whose matrix is `basis @ digital`. The basis is its analog matrix, unless it is fully digital."""
    return Beamformer(network.analog, matmul(basis, digital) if network.analog is None else digital, network.settings)


def mmse_behind(receiver: Network, arriving: Complex[Array, "k antenna stream"]) -> Beamformer:
    """The MMSE combiner behind a network, for streams that reach the antennas in white noise of unit power."""
    analog, settings = receiver
    if analog is None:
        return Beamformer(None, mmse_combiner(arriving))
    root = tiny.whitener(analog)
    heard = matmul(adjoint(matmul(analog, root)), arriving)
    return Beamformer(analog, matmul(root, mmse_combiner(heard)), settings)


class Link(Topology):
    """A transmitter and one receiver, which decodes all streams together."""

    name: ClassVar[str] = "link"
    has_users: ClassVar[bool] = False

    def reception(self, effective: Complex[Array, "user k output stream"]) -> Reception:
        ridge = tiny.ridge(tiny.inward(effective[0]))
        return Reception(ridge.log_det()[:, None] / math.log(2), ridge.sinr(tiny.inward(effective[0])).T)

    def outputs(self, channel: Channel, receivers: list[Network]) -> Complex[Array, "user k output tx"]:
        if (analog := receivers[0].analog) is None:
            return transmit_root(channel, None)[None]
        return adjoint(reverse(channel, matmul(analog, tiny.whitener(analog)) + 0j))[None]

    def precode(self, stage: DigitalStage, networks: list[Network]) -> Completed:
        """The strongest modes of the channel between the chains, and the MMSE combiner."""
        channel, streams, (tx, rx) = stage.channel, stage.streams, (network.analog for network in networks)
        # A fully digital end needs only the span of what the other end's chains reach.
        if tx is None:
            tx = jnp.eye(self.tx_antennas) if rx is None else tiny.orthonormal(reverse(channel, rx + 0j))
        rx = tiny.orthonormal(channel @ tx) if rx is None else rx
        tx_root, rx_root = tiny.whitener(tx), tiny.whitener(rx)
        heard = adjoint(matmul(rx, rx_root))
        heard = heard if channel.left is None else matmul(heard, channel.left)
        effective = jnp.sqrt(stage.snr) * matmul(heard, matmul(channel.right, matmul(tx, tx_root)))
        left, values, right = factor.svd(effective)
        amplitudes = stream_amplitudes(values[:, :streams], stage.water_filling, stage.over_band)
        precoder = unit_power(
            tx,
            matmul(tx_root, adjoint(right[:, :streams]) * amplitudes[:, None]),
            stage.over_band and stage.water_filling,
        )
        # The modes arrive orthogonal, so their MMSE combiner needs no inverse.
        arriving = values[:, :streams] * amplitudes
        combiner = matmul(rx_root, left[..., :streams] * (arriving / (1 + arriving**2))[:, None])
        ends = [_beamformer(networks[0], tx, precoder), _beamformer(networks[1], rx, combiner)]
        return Completed(ends, {}, jnp.log1p(arriving**2).sum(1).mean() / math.log(2))

    def equal_power(self, stage: DigitalStage, networks: list[Network], *, nulling: bool) -> list[Beamformer]:
        """The strongest modes, which never leak into each other."""
        return self.precode(stage._replace(water_filling=False), networks).ends

    def combine(
        self, stage: DigitalStage, precoder: Complex[Array, "k tx stream"], receivers: list[Network]
    ) -> list[Beamformer]:
        arriving = jnp.sqrt(stage.snr) * (stage.channel @ precoder)
        return [without_dependent_outputs(mmse_behind(receivers[0], arriving))]
