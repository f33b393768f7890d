"""A downlink to single-antenna users: MU-MISO."""

import math
from typing import ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Inexact

from jaxhbf.channel.channel import Channel, by_user
from jaxhbf.hardware.architecture import Architecture
from jaxhbf.hardware.beamformer import Beamformer, Design, unit_power
from jaxhbf.numerics import checks, factor, tiny
from jaxhbf.numerics.dense import adjoint, matmul
from jaxhbf.numerics.errors import InputError
from jaxhbf.numerics.types import Count
from jaxhbf.solvers.fractional import sinr
from jaxhbf.solvers.wmmse import wmmse
from jaxhbf.topology import converters
from jaxhbf.topology.topology import Completed, DigitalStage, Network, Reception, Topology


@jax.jit
def effective_channel(
    gains: Complex[Array, "k row antenna"], analog: Inexact[Array, "... antenna chain"] | None
) -> tuple[Complex[Array, "k row input"], Array]:
    """The channel from orthonormal combinations of the transmitter's chains, and those combinations.

    A fully digital transmitter needs only the span of the users' channels: power outside it is wasted.
    """
    if analog is None:
        basis, triangle = factor.qr(adjoint(gains))
        return adjoint(triangle), basis
    root = tiny.whitener(analog)
    return matmul(matmul(gains, analog), root), root


def precoder_behind(tx: Network, digital: Complex[Array, "k chain stream"]) -> Beamformer:
    """The precoder, scaled to unit power."""
    return Beamformer(tx.analog, unit_power(tx.analog, digital), tx.settings)


def _reception(ratios: Float[Array, "k user"]) -> Reception:
    return Reception(jnp.log1p(ratios) / math.log(2), ratios)


class Downlink(Topology):
    """A base station that sends one stream to each of its single-antenna users."""

    name: ClassVar[str] = "downlink"
    ends: ClassVar[int] = 1

    @property
    def row_axes(self) -> dict[str, int]:
        return {"user": self.users}

    def streams(self, hardware: list[Architecture], asked: Count | None) -> int:
        """As released, `Problem.streams` is here the number of users."""
        if asked is not None and checks.count("streams", asked) != self.users:
            raise InputError(f"A downlink has one stream for each of its {self.users} users: leave streams out.")
        return self.users

    def streams_each(self, streams: int) -> int:
        return 1

    def receive(
        self, channel: Channel, design: Design, snr: Float[Array, ""], converter_bits: Float[Array, ""] | None
    ) -> Reception:
        if converter_bits is None:
            return _reception(sinr(jnp.sqrt(snr) * (channel @ design.tx.matrix)))
        return _reception(sinr(*converters.at_users(channel, design.tx, snr, converter_bits)))

    def hear(self, heard: Complex[Array, "user k output stream"]) -> Reception:
        return _reception(sinr(heard[:, :, 0].swapaxes(0, 1)))

    def outputs(self, channel: Channel, receivers: list[Network]) -> Complex[Array, "user k output tx"]:
        return by_user(channel.dense(), self.users)

    def precode(self, stage: DigitalStage, networks: list[Network]) -> Completed:
        """WMMSE on the effective channel."""
        (tx,), start = networks, stage.start
        effective, root = effective_channel(jnp.sqrt(stage.snr) * stage.channel.dense(), tx.analog)
        if start is not None:
            inputs = root if tx.analog is None else matmul(tx.analog, root)
            start = matmul(adjoint(inputs), precoder_behind(tx, start).matrix)
        found = wmmse(effective, stage.weights, start, steps=stage.steps, tolerance=stage.tolerance)
        return Completed([precoder_behind(tx, matmul(root, found.point))], {"wmmse": found}, found.value)

    def combine(
        self, stage: DigitalStage, precoder: Complex[Array, "k tx stream"], receivers: list[Network]
    ) -> list[Beamformer]:
        return []
