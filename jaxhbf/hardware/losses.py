"""What stands between a transmit power and the SNR: noise, and the analog network's loss."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxhbf.hardware.architecture import Architecture
from jaxhbf.hardware.power import network_bill
from jaxhbf.numerics import checks

THERMAL_NOISE = -173.975
"""Boltzmann's constant times 290 K, in dBm/Hz."""


def link_snr(transmit_power: Any, bandwidth: Any, noise_figure: Any = 0.0) -> Float[Array, ""]:
    """The linear `snr` for a channel with physical gains.

    Args:
        transmit_power: In dBm, over all antennas and subcarriers.
        bandwidth: In Hz.
        noise_figure: The receiver's, in dB.
    """
    noise = THERMAL_NOISE + 10 * jnp.log10(checks.scalar("bandwidth", bandwidth, above=0))
    noise += checks.scalar("noise_figure", noise_figure, least=0)
    return 10 ** ((checks.scalar("transmit_power", transmit_power) - noise) / 10)


def insertion_gain(
    architecture: Architecture,
    *,
    switch: Any = 0.0,
    phase_shifter: Any = 0.0,
    delay: Any = 0.0,
    splitter: Any = 0.0,
    ends: int = 2,
) -> Float[Array, ""]:
    """The share of the power that survives the analog networks. Multiply `snr` by it.

    A signal passes one device of each kind that its network holds, and no amplifier makes up for
    them. There are no default losses, since they vary widely with frequency and process.

    Args:
        architecture: The hardware.
        switch: A switch's loss in dB.
        phase_shifter: A phase shifter's loss in dB.
        delay: A tunable or fixed delay's loss in dB.
        splitter: The excess loss in dB of the splitting stage, and again of the combining stage.
        ends: 2 for a link; 1 for a downlink, or where amplifiers at the antennas hide the receiver's loss.
    """
    given = {"switch": switch, "phase_shifter": phase_shifter, "delay": delay, "splitter": splitter}
    losses = {name: checks.scalar(f"The loss of a {name}", loss, least=0) for name, loss in given.items()}
    losses |= {"fixed_delay": losses["delay"], "combiner": losses["splitter"]}
    bill = network_bill(architecture, architecture.rf_chains)
    decibels = sum((loss for name, loss in losses.items() if bill.get(name)), jnp.zeros(()))
    return 10 ** (-checks.count("ends", ends) * decibels / 10)
