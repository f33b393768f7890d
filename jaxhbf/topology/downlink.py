"""A downlink to single-antenna users: MU-MISO."""

import math
from typing import ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Inexact

from jaxhbf.hardware.beamformer import Beamformer, unit_power
from jaxhbf.numerics import factor, tiny
from jaxhbf.numerics.dense import adjoint, matmul
from jaxhbf.solvers.fractional import sinr
from jaxhbf.solvers.wmmse import equal_power_inverse, wmmse
from jaxhbf.topology.topology import Completed, DigitalStage, Network, Reception, SingleAntennaUsers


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


def precoder_behind(tx: Network, digital: Complex[Array, "k chain stream"], over_band: bool = False) -> Beamformer:
    """The precoder, scaled to unit power."""
    return Beamformer(tx.analog, unit_power(tx.analog, digital, over_band), tx.settings)


class Downlink(SingleAntennaUsers):
    """A base station that sends one stream to each of its single-antenna users."""

    name: ClassVar[str] = "downlink"

    def reception(self, effective: Complex[Array, "user k output stream"]) -> Reception:
        ratios = sinr(effective[:, :, 0].swapaxes(0, 1))
        return Reception(jnp.log1p(ratios) / math.log(2), ratios)

    def precode(self, stage: DigitalStage, networks: list[Network]) -> Completed:
        """WMMSE on the effective channel."""
        (tx,), start = networks, stage.start
        effective, root = effective_channel(jnp.sqrt(stage.snr) * stage.channel.dense(), tx.analog)
        if start is not None:
            inputs = root if tx.analog is None else matmul(tx.analog, root)
            start = matmul(adjoint(inputs), precoder_behind(tx, start).matrix)
        found = wmmse(
            effective, stage.weights, start, steps=stage.steps, tolerance=stage.tolerance, over_band=stage.over_band
        )
        precoder = precoder_behind(tx, matmul(root, found.point), stage.over_band)
        return Completed([precoder], {"wmmse": found}, found.value)

    def equal_power(self, stage: DigitalStage, networks: list[Network], *, nulling: bool) -> list[Beamformer]:
        """Zero-forcing on the effective channel, regularised or not."""
        effective, root = effective_channel(jnp.sqrt(stage.snr) * stage.channel.dense(), networks[0].analog)
        return [precoder_behind(networks[0], matmul(root, equal_power_inverse(effective, nulling=nulling)))]
