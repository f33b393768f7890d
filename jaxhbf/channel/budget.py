"""The link budget: from a transmit power to the SNR."""

from types import ModuleType
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxhbf.numerics import checks
from jaxhbf.numerics.types import Scalar

THERMAL_NOISE = -173.975
"""Boltzmann's constant times 290 K, in dBm/Hz."""


def noise_dbm(bandwidth: Any, noise_figure_db: Any, xp: ModuleType) -> Any:
    """The receiver's noise power. `xp` is NumPy or JAX's."""
    return THERMAL_NOISE + 10 * xp.log10(bandwidth) + noise_figure_db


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
    width = checks.scalar("bandwidth", bandwidth, above=0)
    figure = checks.scalar("noise_figure_db", noise_figure_db, least=0)
    return 10 ** ((checks.scalar("transmit_power_dbm", transmit_power_dbm) - noise_dbm(width, figure, jnp)) / 10)
