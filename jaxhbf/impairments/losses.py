"""The analog network's insertion loss."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxhbf.hardware.architecture import Architecture
from jaxhbf.hardware.power import network_bill
from jaxhbf.impairments.impairment import Impairment
from jaxhbf.numerics import checks
from jaxhbf.numerics.types import Count, Scalar


def insertion_gain(
    architecture: Architecture,
    *,
    switch_loss: Scalar = 0.0,
    phase_shifter_loss: Scalar = 0.0,
    delay_loss: Scalar = 0.0,
    splitter_loss: Scalar = 0.0,
    ends: Count = 2,
    rx_architecture: Architecture | None = None,
) -> Float[Array, ""]:
    """The share of the power that survives the analog networks. Multiply `snr` by it.

    A signal passes one device of each kind that its network holds, and no amplifier makes up for
    them. There are no default losses, since they vary widely with frequency and process.

    Args:
        architecture: The hardware.
        switch_loss: A switch's loss in dB.
        phase_shifter_loss: A phase shifter's loss in dB.
        delay_loss: A tunable or fixed delay's loss in dB.
        splitter_loss: The excess loss in dB of the splitting stage, and again of the combining stage.
        ends: 2 for a link; 1 for a downlink, or where amplifiers at the antennas hide the receiver's loss.
        rx_architecture: The receiver's hardware, if it differs.
    """
    checks.instance("architecture", architecture, Architecture, "Phase(rf_chains=4)")
    given = {"switch": switch_loss, "phase_shifter": phase_shifter_loss, "delay": delay_loss, "splitter": splitter_loss}
    losses = {name: checks.scalar(f"{name}_loss", loss, least=0) for name, loss in given.items()}
    losses |= {"fixed_delay": losses["delay"], "combiner": losses["splitter"]}

    def decibels(hardware: Architecture) -> Array:
        bill = network_bill(hardware, hardware.rf_chains)
        return sum((loss for name, loss in losses.items() if bill.get(name)), jnp.zeros(()))

    ends = checks.count("ends", ends)
    if rx_architecture is None:
        return 10 ** (-ends * decibels(architecture) / 10)
    checks.instance("rx_architecture", rx_architecture, Architecture, "Phase(rf_chains=4)")
    return 10 ** (-(decibels(architecture) + (ends - 1) * decibels(rx_architecture)) / 10)


class InsertionLosses(Impairment):
    """`insertion_gain` in a study: the losses of both ends come off the SNR."""

    switch_loss: Scalar = 0.0
    phase_shifter_loss: Scalar = 0.0
    delay_loss: Scalar = 0.0
    splitter_loss: Scalar = 0.0

    def snr_factor(self, architectures: list[Architecture]) -> Array:
        return jnp.stack([insertion_gain(end, ends=1, **vars(self)) for end in architectures]).prod()

    def ignored_settings(self, architectures: list[Architecture]) -> dict[str, str]:
        lossless = (name for name in vars(self) if InsertionLosses(**{name: 1.0}).snr_factor(architectures) == 1)
        return dict.fromkeys(lossless, "none of this hardware has such a device")
