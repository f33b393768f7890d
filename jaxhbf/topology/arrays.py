"""A downlink to users with arrays: MU-MIMO."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Complex

from jaxhbf.channel.channel import by_user
from jaxhbf.hardware.beamformer import Beamformer
from jaxhbf.numerics.dense import adjoint, matmul
from jaxhbf.solvers.blocks import as_rows, block_wmmse, receive, strongest_outputs
from jaxhbf.solvers.wmmse import equal_power_inverse
from jaxhbf.topology.downlink import effective_channel, precoder_behind
from jaxhbf.topology.topology import (
    Completed,
    DigitalStage,
    Network,
    Reception,
    Topology,
    through_users,
    without_dependent_outputs,
)


def from_chains(blocks: Complex[Array, "user k rx antenna"], analog: Array | None) -> tuple[Array, Array]:
    """`effective_channel` for each user's block."""
    rows, root = effective_channel(as_rows(blocks), analog)
    return by_user(rows, len(blocks)), root


def among_interference(effective: Complex[Array, "user k output stream"]) -> Reception:
    """Each user's own streams are decoded together, and the others' count as noise."""
    (users, subcarriers), receivers = effective.shape[:2], receive(effective)
    ratios = receivers.ridge.sinr(receivers.signal).reshape(-1, users, subcarriers)
    return Reception(receivers.rates(users), ratios.T.reshape(subcarriers, -1))


class ArrayDownlink(Topology):
    """A base station that sends some streams to each of its users, who have arrays and hardware of their own."""

    name: ClassVar[str] = "downlink"

    def reception(self, effective: Complex[Array, "user k output stream"]) -> Reception:
        return among_interference(effective)

    def _blocks(self, stage: DigitalStage) -> Complex[Array, "user k rx antenna"]:
        return by_user(jnp.sqrt(stage.snr) * stage.channel.dense(), self.users)

    def precode(self, stage: DigitalStage, networks: list[Network]) -> Completed:
        """WMMSE with matrix weights on the channel between the chains, and each user's MMSE combiner."""
        tx, rx = networks
        effective, root = from_chains(through_users(self._blocks(stage), rx.analog)[0], tx.analog)
        found = block_wmmse(
            effective,
            stage.weights,
            stage.streams,
            steps=stage.steps,
            tolerance=stage.tolerance,
            over_band=stage.over_band,
        )
        precoder = precoder_behind(tx, matmul(root, found.point), stage.over_band)
        return Completed([precoder, *self.combine(stage, precoder.matrix, [rx])], {"wmmse": found}, found.value)

    def equal_power(self, stage: DigitalStage, networks: list[Network], *, nulling: bool) -> list[Beamformer]:
        """Zero-forcing, regularised or not, between each user's strongest outputs. The combiners are MMSE."""
        tx, rx = networks
        effective, root = from_chains(through_users(self._blocks(stage), rx.analog)[0], tx.analog)
        rows = as_rows(matmul(adjoint(strongest_outputs(effective, stage.streams)), effective))
        precoder = precoder_behind(tx, matmul(root, equal_power_inverse(rows, nulling=nulling)))
        return [precoder, *self.combine(stage, precoder.matrix, [rx])]

    def combine(
        self, stage: DigitalStage, precoder: Complex[Array, "k tx stream"], receivers: list[Network]
    ) -> list[Beamformer]:
        ((analog, settings),) = receivers
        heard, root = through_users(matmul(self._blocks(stage), precoder[None]), analog)
        digital = receive(heard).combiners(self.users)
        digital = digital if root is None else matmul(root, digital)
        return [without_dependent_outputs(Beamformer(analog, digital, settings))]
