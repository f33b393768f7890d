"""A downlink to users with arrays: MU-MIMO."""

from collections.abc import Callable
from typing import ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, PyTree

from jaxhbf.channel.channel import Channel, by_user
from jaxhbf.hardware.beamformer import Beamformer, Design
from jaxhbf.numerics import tiny
from jaxhbf.numerics.dense import adjoint, matmul
from jaxhbf.solvers.blocks import as_rows, block_wmmse
from jaxhbf.solvers.interference import receive
from jaxhbf.topology import converters
from jaxhbf.topology.downlink import effective_channel, precoder_behind
from jaxhbf.topology.topology import Completed, DigitalStage, Network, Reception, Topology, without_dependent_outputs


def through_users(blocks: Complex[Array, "user k rx n"], analog: Array | None) -> tuple[Array, Array | None]:
    """The blocks behind orthonormal combinations of each user's chains, and those combinations."""
    if analog is None:
        return blocks, None
    root = jax.vmap(tiny.whitener)(analog)
    if analog.ndim == 3:
        analog, root = analog[:, None], root[:, None]
    return matmul(adjoint(matmul(analog, root)), blocks), root


def from_chains(blocks: Complex[Array, "user k rx antenna"], analog: Array | None) -> tuple[Array, Array]:
    """`effective_channel` for each user's block."""
    rows, root = effective_channel(as_rows(blocks), analog)
    return by_user(rows, len(blocks)), root


class ArrayDownlink(Topology):
    """A base station that sends some streams to each of its users, who have arrays and hardware of their own."""

    name: ClassVar[str] = "downlink"

    @property
    def row_axes(self) -> dict[str, int]:
        return {"user": self.users, "rx": self.rx_antennas}

    @property
    def user_axis(self) -> tuple[int, ...]:
        return (self.users,)

    def each(self, end: int, function: Callable[..., PyTree], *trees: PyTree) -> PyTree:
        if end == 0:
            return function(*trees)
        return jax.lax.map(lambda own: function(*own[1:]), (jnp.arange(self.users), *trees))

    def receive(
        self, channel: Channel, design: Design, snr: Float[Array, ""], converter_bits: Float[Array, ""] | None
    ) -> Reception:
        precoder, combiners = design.ends
        if converter_bits is None:
            arriving = by_user(jnp.sqrt(snr) * (channel @ precoder.matrix), self.users)
            heard = matmul(adjoint(jax.vmap(tiny.orthonormal)(combiners.matrix)), arriving)
        else:
            heard = converters.at_arrays(channel, precoder, combiners, snr, converter_bits)
        return self.hear(heard)

    def outputs(self, channel: Channel, receivers: list[Network]) -> Complex[Array, "user k output tx"]:
        return through_users(by_user(channel.dense(), self.users), receivers[0].analog)[0]

    def hear(self, heard: Complex[Array, "user k output stream"]) -> Reception:
        receivers = receive(heard)
        ratios = receivers.ridge.sinr(receivers.signal).reshape(-1, self.users, heard.shape[1])
        return Reception(receivers.rates(self.users), ratios.T.reshape(heard.shape[1], -1))

    def _blocks(self, stage: DigitalStage) -> Complex[Array, "user k rx antenna"]:
        return by_user(jnp.sqrt(stage.snr) * stage.channel.dense(), self.users)

    def precode(self, stage: DigitalStage, networks: list[Network]) -> Completed:
        """WMMSE with matrix weights on the channel between the chains, and each user's MMSE combiner."""
        tx, rx = networks
        effective, root = from_chains(through_users(self._blocks(stage), rx.analog)[0], tx.analog)
        found = block_wmmse(effective, stage.weights, stage.streams, steps=stage.steps, tolerance=stage.tolerance)
        precoder = precoder_behind(tx, matmul(root, found.point))
        return Completed([precoder, *self.combine(stage, precoder.matrix, [rx])], {"wmmse": found}, found.value)

    def combine(
        self, stage: DigitalStage, precoder: Complex[Array, "k tx stream"], receivers: list[Network]
    ) -> list[Beamformer]:
        ((analog, settings),) = receivers
        heard, root = through_users(matmul(self._blocks(stage), precoder[None]), analog)
        digital = receive(heard).combiners(self.users)
        digital = digital if root is None else matmul(root, digital)
        return [without_dependent_outputs(Beamformer(analog, digital, settings))]
