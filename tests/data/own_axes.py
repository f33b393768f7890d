"""A user's model with an option, and metrics with axes of their own."""

import numpy as np
import xarray as xr

import jaxhbf as hbf


def scaled(rng, tx_antennas, rx_antennas, frequencies, amplitude=1.0):
    return amplitude * rng.normal(size=(len(frequencies), rx_antennas, tx_antennas, 2)).view(complex)[..., 0]


def pattern(F):
    angles = np.array([-30.0, 0.0, 22.5])
    steering = np.exp(1j * np.pi * np.outer(np.sin(np.radians(angles)), np.arange(F.shape[1])))
    gains = (abs(steering @ F) ** 2).sum(2).mean(0)
    axis = "azimuth", angles, {"long_name": "Azimuth", "units": "deg"}
    return xr.DataArray(gains, {"azimuth": axis}, attrs={"long_name": "Beam gain"})


class AntennaPowers(hbf.Metric):
    quantities = {"antenna_power": hbf.Quantity("Power of an antenna", axis="antenna")}  # noqa: RUF012

    def __call__(self, evaluation):
        return {"antenna_power": (abs(evaluation.design.tx.matrix) ** 2).sum(2).mean(0)}


def climbing(H, rng, amplitude=1.0):
    steps = rng.integers(2, 6)
    return {"F_RF": np.eye(H.shape[2], 2), "W_RF": np.eye(H.shape[1], 2), "history": np.arange(steps) / (steps - 1)}
