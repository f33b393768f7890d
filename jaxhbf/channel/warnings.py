"""Paths that are valid, but make little sense with this band or these arrays."""

import numpy as np

from jaxhbf.channel.arrays import AntennaArray
from jaxhbf.channel.assembly import check_ends
from jaxhbf.channel.band import Band
from jaxhbf.channel.paths import Paths, sightlines
from jaxhbf.numerics import checks

MOST = 0.6
"""The share of the power behind an array that draws a warning. Rays from all around put half of it there."""


def path_warnings(
    paths: Paths, band: Band, tx: AntennaArray, rx: AntennaArray | None = None, *, face_to_face: bool = False
) -> list[str]:
    """A warning for delays that the subcarriers cannot resolve, and for each array that faces away.

    Args:
        paths: Concrete paths, with any axes of links or users before the last. Each link counts alike.
        band: The band.
        tx: The transmit array.
        rx: The receive array, if there is one.
        face_to_face: The receiver looks along its own -x, as in a channel model.
    """
    checks.instance("paths", paths, Paths, "imported[:]")
    check_ends(band, tx, rx)
    if checks.is_traced((paths, band, tx, rx)):
        raise checks.InputError("Doubts need concrete values: ask for them outside jit and vmap.")
    power = abs(np.asarray(paths.gain, complex)) ** 2
    served = power.any(-1)
    if not served.any():
        return []
    share = power[served] / power[served].sum(-1, keepdims=True)
    delay = np.asarray(paths.delay, float)[served]
    spread = np.median(np.sqrt((share * (delay - (share * delay).sum(-1, keepdims=True)) ** 2).sum(-1)))
    spacing = float(band.bandwidth) / band.subcarriers

    found = []
    if band.subcarriers > 1 and spread * spacing > 1:
        found.append(
            f"The delay spread is about {spread * 1e9:.3g} ns, but subcarriers {spacing / 1e6:.4g} MHz apart resolve "
            f"only {1e9 / spacing:.3g} ns. The rates are samples of the band, which no OFDM link with this spacing "
            "would reach. Use more subcarriers, less bandwidth or a shorter delay spread."
        )
    for end, (_, toward) in sightlines(paths, tx, rx, face_to_face=face_to_face).items():
        behind = (share * (np.asarray(toward)[served][..., 0] < 0)).sum(-1).mean()
        if behind > MOST:
            found.append(
                f"The {end} array faces away from {behind:.0%} of the power, and its elements are weak behind. "
                "Turn it with its yaw, or use isotropic elements."
            )
    return found
