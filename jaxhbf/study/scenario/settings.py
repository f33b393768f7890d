"""The numeric settings of a study. Scenario keys, flags, units and axis labels all come from this table."""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxhbf.hardware.phase import MOST_BITS
from jaxhbf.hardware.power import DEVICE_NAMES
from jaxhbf.io.quantities import MOST_GAIN, quantity, show
from jaxhbf.numerics.checks import InputError

MOST_COUNT = 2**16
DEFAULT_SNR = 20.0


class Setting(NamedTuple):
    """A number that a study can sweep. A `traced` one keeps every shape, so it needs no new compilation."""

    label: str
    unit: str = ""
    least: float = 1
    most: float = MOST_COUNT
    whole: bool = False
    traced: bool = False
    note: str = ""

    def parse(self, value: Any) -> float:
        """One checked value."""
        number = quantity(value, self.unit)
        if not (self.least <= number <= self.most or (number == math.inf and self is SETTINGS["bits"])):
            ideal = ", or inf" if self is SETTINGS["bits"] else ""
            limits = f"from {show(self.least, self.unit)} to {show(self.most, self.unit)}{ideal}"
            raise InputError(f"{value!r} is out of range: use a finite value {limits}.")
        if self.unit == "Hz" and 0 < number < 1e3:
            raise InputError(f"{value!r} is below 1 kHz: give its unit, as in {number:g}GHz.")
        if self.whole and number != math.inf and not number.is_integer():
            raise InputError(f"{value!r} must be a whole number.")
        return int(number) if self.whole and number != math.inf else number

    def sweep(self, values: Any) -> tuple[float, ...]:
        """One value or a list of them, checked."""
        values = np.asarray(values).tolist() if hasattr(values, "shape") else values
        parsed = tuple(map(self.parse, values if isinstance(values, list | tuple | range) else [values]))
        if not parsed or len(set(parsed)) < len(parsed):
            raise InputError("give at least one value, and each value once.")
        return parsed


def _count(label: str, note: str = "") -> Setting:
    return Setting(label, whole=True, note=note)


def _traced(label: str, unit: str, least: float, most: float, note: str = "") -> Setting:
    return Setting(label, unit, least, most, traced=True, note=note)


SETTINGS: dict[str, Setting] = {
    "antennas": _count("Antennas", "at each end"),
    "tx_antennas": _count("Transmit antennas"),
    "rx_antennas": _count("Receive antennas"),
    "tx_rows": _count("Transmit rows", "more than 1 makes a planar array"),
    "rx_rows": _count("Receive rows"),
    "spacing": _traced("Antenna spacing", "wavelengths", 0.001, 1000, "at the carrier; 0.5 by default"),
    **{
        f"{end}_{turn}": _traced(f"{name} {turn}", "deg", -360, 360)
        for end, name in (("tx", "Transmitter"), ("rx", "Receiver"))
        for turn in ("yaw", "pitch", "roll")
    },
    "carrier": _traced("Carrier", "Hz", 1e3, 1e15),
    "bandwidth": _traced("Bandwidth", "Hz", 0, 1e15),
    "subcarriers": _count("Subcarriers"),
    "paths": _count("Paths", "per link or user; of imported paths, keeps the strongest"),
    "users": _count("Users", "selects the downlink"),
    "distance": _traced("Scatterer distance", "m", 0.001, 1e12, "for the near field; it adds no path loss"),
    "gain": _traced("Channel gain", "dB", -MOST_GAIN, MOST_GAIN, "scales the channel's power, after --normalize"),
    "snr": _traced("SNR", "dB", -300, 300, "transmit power per subcarrier over noise power; 20 dB by default"),
    "transmit_power": _traced("Transmit power", "dBm", -100, 100, "a link budget in place of the SNR"),
    "noise_figure": _traced("Noise figure", "dB", 0, 100),
    "rf_chains": _count(
        "RF chains",
        "4 by default, or one per user. digital has one per antenna, and reads this as the default of streams",
    ),
    "streams": _count("Streams", "as many as chains by default"),
    "bits": Setting("Phase resolution", "bit", 1, MOST_BITS, whole=True, note="2 by default; inf for ideal phases"),
    "delays": _count("Delays per chain", "2 by default"),
    "max_delay": _traced("Longest delay", "s", 0, 1),
    "neighbors": _count("Tabu neighbours", "sampled at each step; all by default"),
    "effort": Setting("Effort", "", 0.001, 10_000, note="of the direct method"),
    "estimate_error": _traced("Channel estimate's error", "dB", -200, 50, "normalised mean squared error"),
    "converter_bits": _traced("Converter resolution", "bit", 1, 24, "of the DACs and ADCs"),
    "switch_loss": _traced("Switch loss", "dB", 0, 100),
    "phase_shifter_loss": _traced("Phase shifter loss", "dB", 0, 100),
    "delay_loss": _traced("Delay loss", "dB", 0, 100),
    "splitter_loss": _traced("Splitter and combiner loss", "dB", 0, 100),
    **{f"{name}_power": Setting(f"{name.replace('_', ' ').capitalize()} power", "W", 0, 1000) for name in DEVICE_NAMES},
}

SCHEME_SETTINGS = ("rf_chains", "streams", "bits", "delays", "max_delay", "neighbors", "effort")
"""The settings that a scheme may fix for itself."""

DEFAULTS: dict[str, float] = {
    "antennas": 128,
    "subcarriers": 32,
    "carrier": 300e9,
    "bandwidth": 30e9,
    "paths": 4,
}
"""For random paths. Imported paths take the first two."""


def describe(point: dict[str, Any]) -> str:
    """Some settings in words."""
    units = {name: SETTINGS[name].unit.removesuffix("bit") for name in point}
    return ", ".join(f"{name} = {show(float(value), units[name])}" for name, value in point.items())
