"""Paths from Sionna RT 2, which this module does not import."""

from typing import Any, TypeAlias

import numpy as np

from jaxhbf.io.paths.path_set import PathSet, path_set, traced_fields
from jaxhbf.numerics.errors import InputError

SionnaPaths: TypeAlias = Any
"""`sionna.rt.Paths`, which cannot be named without importing Sionna."""
SionnaScene: TypeAlias = Any
"""`sionna.rt.Scene`."""


def from_sionna(paths: SionnaPaths, scene: SionnaScene, *, transmitter: int | None = None) -> PathSet:
    """Import the result of Sionna RT's `PathSolver`.

    Trace with one antenna of one polarisation at each end. Its pattern stays in the gains, and
    `ray_channel` then puts your arrays there, steered on every subcarrier. If anything in the scene has a
    velocity, the paths keep their Doppler shifts.

    Args:
        paths: Sionna's `Paths`.
        scene: The scene that was traced, for its carrier.
        transmitter: The transmitter's index, if there are several.
    """
    gains, delays = paths.cir(normalize_delays=False, out_type="numpy")
    receivers, rx_antennas, transmitters, tx_antennas, count = gains.shape[:5]
    if (rx_antennas, tx_antennas) != (1, 1):
        raise InputError(
            f"These paths were traced for {tx_antennas} by {rx_antennas} antennas. Trace with "
            "PlanarArray(num_rows=1, num_cols=1) and one polarisation on both sides, and give your arrays to "
            "ray_channel."
        )
    if transmitter not in range(transmitters) and (transmitter is not None or transmitters > 1):
        raise InputError(
            f"The scene has {transmitters} transmitters: choose one with transmitter=0 to {transmitters - 1}."
        )

    def column(values: Any) -> np.ndarray:
        values = np.asarray(values).reshape(receivers, transmitters, count)[:, transmitter or 0]
        return values.astype(np.result_type(values, np.float64))

    angles = (column(angle.numpy()) for angle in (paths.phi_t, paths.theta_t, paths.phi_r, paths.theta_r))
    fields = traced_fields(np.where(column(delays) >= 0, column(gains), 0), column(delays), *angles)
    if (doppler := column(paths.doppler.numpy())).any():
        fields["doppler"] = doppler
    return path_set("Sionna RT's paths", np.asarray(scene.frequency).item(), fields)
