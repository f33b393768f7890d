"""The analog network's insertion loss."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxhbf.hardware.architecture import Architecture
from jaxhbf.hardware.power import network_bill
from jaxhbf.numerics import checks


def insertion_gain(
    architecture: Architecture,
    *,
    switch_loss: Any = 0.0,
    phase_shifter_loss: Any = 0.0,
    delay_loss: Any = 0.0,
    splitter_loss: Any = 0.0,
    ends: int = 2,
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
    """
    checks.instance("architecture", architecture, Architecture, "Phase(rf_chains=4)")
    given = {"switch": switch_loss, "phase_shifter": phase_shifter_loss, "delay": delay_loss, "splitter": splitter_loss}
    losses = {name: checks.scalar(f"{name}_loss", loss, least=0) for name, loss in given.items()}
    losses |= {"fixed_delay": losses["delay"], "combiner": losses["splitter"]}
    bill = network_bill(architecture, architecture.rf_chains)
    decibels = sum((loss for name, loss in losses.items() if bill.get(name)), jnp.zeros(()))
    return 10 ** (-checks.count("ends", ends) * decibels / 10)
