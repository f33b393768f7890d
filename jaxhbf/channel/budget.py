"""The link budget: from a transmit power to the SNR."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxhbf.numerics import checks
from jaxhbf.numerics.types import Scalar

THERMAL_NOISE = -173.975
"""Boltzmann's constant times 290 K, in dBm/Hz."""


def link_snr(transmit_power_dbm: Scalar, bandwidth: Scalar, noise_figure_db: Scalar = 0.0) -> Float[Array, ""]:
    """The linear `snr` for a channel with physical gains: in dB, `P - (-174 + 10 log10(bandwidth) + noise figure)`.

    Args:
        transmit_power_dbm: Over all antennas and subcarriers.
        bandwidth: In Hz.
        noise_figure_db: The receiver's.

    Examples:
        >>> print(f"{10 * np.log10(hbf.link_snr(30.0, 1e9, 7.0)):.0f} dB")
        107 dB
    """
    noise = THERMAL_NOISE + 10 * jnp.log10(checks.scalar("bandwidth", bandwidth, above=0))
    noise += checks.scalar("noise_figure_db", noise_figure_db, least=0)
    return 10 ** ((checks.scalar("transmit_power_dbm", transmit_power_dbm) - noise) / 10)
