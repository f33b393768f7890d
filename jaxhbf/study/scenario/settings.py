"""The settings of a study. Scenario keys, flags, units and axis labels all come from this table.

A new setting is one line here. Its `part` decides where its value goes, by its name:

- `trial`: to `engine/steps.py`, in `numbers` if it is traced and in `case.shapes` if not;
- `scheme`: to the architecture or the method that has a field of that name;
- `model`: to the channel model's field of that name;
- `pilots`: to the sounding of the channel;
- `power`: to the power figures alone, so that it needs no new design;
- `report`: to a metric's field of that name, or to the results. A finished study may gain it.
"""

import math
import re
from typing import Any, Literal, NamedTuple

from jaxhbf.io.quantities import MOST_GAIN, plain, quantity, show
from jaxhbf.numerics.errors import InputError

MOST_COUNT = 2**16
DEFAULT_SNR = 20.0
# `--help` reads this file, and must not wait for JAX. So the core's names are repeated, and a test compares them.
MOST_BITS = 16
MODULATIONS = ("qpsk", "16qam", "64qam", "256qam")
ELEMENTS = ("isotropic", "3gpp")
DEVICE_NAMES = (
    *("power_amplifier", "low_noise_amplifier", "converter", "mixer", "oscillator", "filter", "baseband_amplifier"),
    *("splitter", "combiner", "switch", "phase_shifter", "delay", "fixed_delay"),
)


class Setting(NamedTuple):
    """A number that a study can sweep, or one of a few `words`.

    A `traced` one keeps every shape, so it needs no new compilation. `shapes_channel` says that a trial's
    channel or its estimate depends on it.
    """

    label: str
    unit: str = ""
    least: float = 1
    most: float = MOST_COUNT
    whole: bool = False
    traced: bool = False
    note: str = ""
    part: Literal["trial", "scheme", "model", "pilots", "power", "report"] = "trial"
    shapes_channel: bool = False
    panel: str = ""
    words: tuple[str, ...] = ()

    def parse(self, value: Any) -> Any:
        """One checked value."""
        if self.words:
            words = {word.replace("-", ""): word for word in self.words}
            if (typed := re.sub(r"[\s_-]", "", plain(str(value)))) not in words:
                raise InputError(f"{value!r} is not known: use {' or '.join(self.words)}.")
            return words[typed]
        number, may_be_ideal = quantity(value, self.unit), self.unit == "bit" and self.whole
        if not (self.least <= number <= self.most or (number == math.inf and may_be_ideal)):
            limits = f"from {show(self.least, self.unit)} to {show(self.most, self.unit)}{', or inf' * may_be_ideal}"
            raise InputError(f"{value!r} is out of range: use a finite value {limits}.")
        if self.unit == "Hz" and 0 < number < 1e3:
            raise InputError(f"{value!r} is below 1 kHz: give its unit, as in {number:g}GHz.")
        if self.whole and number != math.inf and not number.is_integer():
            raise InputError(f"{value!r} must be a whole number.")
        return int(number) if self.whole and number != math.inf else number

    def sweep(self, values: Any) -> tuple[Any, ...]:
        """One value or a list of them, checked."""
        values = values.__array__().tolist() if hasattr(values, "__array__") else values
        parsed = tuple(map(self.parse, values if isinstance(values, list | tuple | range) else [values]))
        if not parsed or len(set(parsed)) < len(parsed):
            raise InputError("give at least one value, and each value once.")
        if self.words and len(parsed) > 1:
            raise InputError("only numbers can be swept: give one value, and run a study for each.")
        return parsed

    def in_python(self, value: Any) -> Any:
        """A value in the units of the functions of `jaxhbf`, which take radians."""
        return value * (math.pi / 180) if self.unit == "deg" else value

    def text(self, value: Any) -> str:
        """A value as a person would write it."""
        return value if self.words else show(float(value), self.unit.removesuffix("bit"))


def _count(label: str, note: str = "") -> Setting:
    return Setting(label, whole=True, note=note)


def _traced(label: str, unit: str, least: float, most: float, note: str = "") -> Setting:
    return Setting(label, unit, least, most, traced=True, note=note)


def _group(panel: str, settings: dict[str, Setting], **shared: Any) -> dict[str, Setting]:
    return {name: setting._replace(panel=panel, **shared) for name, setting in settings.items()}


_ARRAYS_AND_BAND = {
    "antennas": _count("Antennas", "at the transmitter and at the receiver"),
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
    "element": Setting("Element pattern", note="on both sides; isotropic by default", words=ELEMENTS),
    "tx_element": Setting("Transmit element pattern", words=ELEMENTS),
    "rx_element": Setting("Receive element pattern", words=ELEMENTS),
    "carrier": _traced("Carrier", "Hz", 1e3, 1e15),
    "bandwidth": _traced("Bandwidth", "Hz", 0, 1e15),
    "subcarriers": _count("Subcarriers", "of the OFDM band"),
    "users": _count("Users", "selects the multi-user downlink"),
    "user_antennas": _count(
        "Antennas per user", "1 by default; --rx-rows and the other rx settings then apply to each"
    ),
    "gain": _traced("Channel gain", "dB", -MOST_GAIN, MOST_GAIN, "scales the channel's power, after --normalize"),
    "absorption": Setting(
        "Gas absorption on imported paths",
        note="relative if the tracer has counted the carrier's",
        words=("full", "relative"),
    ),
}
_MODEL = {
    "paths": _count("Paths", "per link or user; of imported paths, keeps the strongest"),
    "distance": _traced(
        "Distance", "m", 0.001, 1e12, "the length of the line of sight; in other models, to the scatterers (near field)"
    ),
    "distance_spread": _traced(
        "Distance spread", "m", 0, 1e12, "the length of the line of sight is uniform within plus or minus this"
    ),
    "yaw_spread": _traced("Yaw spread", "deg", 0, 180, "of the line of sight: each array is turned by up to this"),
    "clusters": _count("Clusters", "of the clustered model; 5 by default"),
    "rays": _count("Rays per cluster", "10 by default"),
    "angle_spread": _traced("Angle spread", "deg", 0, 180, "within a cluster; 10 deg by default"),
    "delay_spread": _traced("Delay spread", "s", 0, 1e-3, "30 ns by default in the CDL models"),
    "humidity": _traced("Water vapour", "g/m3", 0, 200, "7.5 by default"),
    "temperature": _traced("Temperature", "C", -100, 100, "15 by default"),
    "pressure": _traced("Dry air's pressure", "hPa", 0, 2000, "1013.25 by default"),
}
_BUDGET = {
    "snr": _traced("SNR", "dB", -300, 300, "transmit power per subcarrier over noise power; 20 dB by default"),
    "transmit_power": _traced("Transmit power", "dBm", -100, 100, "a link budget in place of the SNR"),
    "noise_figure": _traced("Noise figure", "dB", 0, 100),
}
_SCHEME = {
    "rf_chains": _count(
        "RF chains",
        "4 by default, or one per user. digital has one per antenna, so there this sets only the default streams",
    ),
    "streams": _count("Streams", "as many as RF chains by default; per user, where users have arrays"),
    "bits": Setting("Phase resolution", "bit", 1, MOST_BITS, whole=True, note="2 by default; inf for ideal phases"),
    "delays": _count("Delays per RF chain", "true time delays (TTDs); 2 by default"),
    "max_delay": _traced("Longest delay", "s", 0, 1),
    "rx_rf_chains": _count(
        "Receiver's RF chains", "the transmitter's by default, or one per antenna if those are fewer"
    ),
    "rx_bits": Setting("Receiver's phase resolution", "bit", 1, MOST_BITS, whole=True),
    "rx_delays": _count("Receiver's delays per RF chain"),
    "neighbors": _count("Tabu neighbours", "sampled at each step; all by default"),
    "effort": Setting(
        "Effort", "", 0.001, 10_000, note="scales the time that the method direct searches; 1 by default"
    ),
}
_IMPAIRMENTS = {
    "estimate_error": _traced(
        "Channel estimate's error", "dB", -200, 50, "imperfect CSI, as a normalised mean squared error"
    )._replace(shapes_channel=True),
    "converter_bits": _traced("Converter resolution", "bit", 1, 24, "of the DACs and ADCs"),
    "phase_error": _traced("Phase error", "deg", 0, 360, "the standard deviation at each analog weight"),
    "switch_loss": _traced("Switch loss", "dB", 0, 100),
    "phase_shifter_loss": _traced("Phase shifter loss", "dB", 0, 100),
    "delay_loss": _traced("Delay loss", "dB", 0, 100),
    "splitter_loss": _traced("Splitter and combiner loss", "dB", 0, 100),
}
_GOALS = {"target_gain": _traced("Sensing gain", "dB", -100, 100, "the minimum gain toward each of the --targets")}
_PILOTS = {
    "pilots": _count("Pilot symbols", "of all users together; the design then sees only the estimate from them"),
    "pilot_snr": _traced("Pilot SNR", "dB", -300, 300, "that of the data by default"),
}
_COHERENCE = {"coherence": Setting("Coherence time", "symbols", most=1e9, whole=True, note="gives the net rate")}
_REPORT = {"modulation": Setting("Modulation", note="for --metric ber; 16qam by default", words=MODULATIONS)}
_POWER = {
    "amplifier_efficiency": Setting(
        "Amplifier efficiency", "", 0.001, 1, note="the amplifiers then draw --transmit-power divided by this"
    ),
    **{
        f"{name}_power": Setting(f"Power drawn by each {name.replace('_', ' ')}", "W", 0, 1000) for name in DEVICE_NAMES
    },
}

SETTINGS: dict[str, Setting] = (
    _group("Arrays and band", _ARRAYS_AND_BAND, shapes_channel=True)
    | _group("Channel model", _MODEL, part="model", shapes_channel=True)
    | _group("SNR or link budget", _BUDGET)
    | _group("Schemes", _SCHEME, part="scheme")
    | _group("Impairments", _IMPAIRMENTS)
    | _group("Objective", _GOALS)
    | _group("Channel estimation", _PILOTS, part="pilots")
    | _group("Channel estimation", _COHERENCE, part="report")
    | _group("Metrics", _REPORT, part="report")
    | _group("Device power", _POWER, part="power")
)

SCHEME_SETTINGS = tuple(name for name, setting in SETTINGS.items() if setting.part == "scheme")
"""The settings that a scheme may fix for itself."""

DEFAULTS: dict[str, float] = {
    "antennas": 128,
    "subcarriers": 32,
    "carrier": 300e9,
    "bandwidth": 30e9,
    "paths": 4,
}
"""For channel models. Imported paths take the first two."""


def describe(point: dict[str, Any]) -> str:
    """Some settings in words."""
    return ", ".join(f"{name} = {SETTINGS[name].text(value)}" for name, value in point.items())
