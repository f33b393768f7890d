"""Settings that are valid, but probably not what the user meant."""

import math
from collections.abc import Iterator
from pathlib import Path

import xarray as xr

from jaxhbf.io.quantities import show
from jaxhbf.numerics.checks import InputError
from jaxhbf.study.results.files import load_results
from jaxhbf.study.scenario.case import Case
from jaxhbf.study.scenario.resolve import takes
from jaxhbf.study.scenario.settings import DEFAULT_SNR, DEFAULTS, SCHEME_SETTINGS, SETTINGS
from jaxhbf.study.scenario.source import Source
from jaxhbf.study.scenario.tables import Scenario


def doubts(scenario: Scenario, source: Source, case: Case) -> Iterator[str]:
    """A warning for each."""
    settings = scenario.settings
    yield from source.doubts
    power = source.power * 10 ** (max(settings.get("gain", [0])) / 10)
    gain = power * case.tx_antennas * (case.rx_antennas or 1)
    if "transmit_power" in settings:
        if power > 1e-2:
            yield "This channel has no path loss, so a link budget gives a huge SNR. Use --snr, or physical gains."
    elif gain < 1e-3 and gain * 10 ** (max(settings.get("snr", [DEFAULT_SNR])) / 10) < 0.1:
        yield (
            f"The channel's mean gain is {10 * math.log10(max(power, 1e-300)):.0f} dB, so the rate at this SNR "
            "is next to nothing. Add --normalize, or give --transmit-power and --noise-figure."
        )
    elif power > 1e-2 and max(settings.get("snr", [0])) >= 100:
        yield f"An SNR of {max(settings['snr']):g} dB is huge with no path loss. It is in dB here: 100 is 20 dB."
    if traced := source.carrier:
        others = [show(value, "Hz") for value in settings.get("carrier", ()) if abs(value / traced - 1) > 1e-3]
        if others:
            yield (
                f"These paths were traced at {show(traced, 'Hz')}. At {', '.join(others)} only the arrays change: the "
                "gains and phases stay those of the traced carrier. Leave out the carrier, or trace again."
            )
    if (
        source.kind == "random"
        and "bandwidth" not in settings
        and min(settings.get("carrier", [math.inf])) < 4 * DEFAULTS["bandwidth"]
    ):
        yield f"The default bandwidth, {show(DEFAULTS['bandwidth'], 'Hz')}, is wide for this carrier: give --bandwidth."
    if "antennas" in settings and "tx_antennas" in settings and ("rx_antennas" in settings or case.users):
        yield "antennas has no effect: each end has its own number."
    for name, values in settings.items():
        if case.users and name in ("rx_rows", "rx_yaw", "rx_pitch", "rx_roll"):
            yield f"{name} has no effect: the users of a downlink have one antenna each."
        if SETTINGS[name].unit == "W" and max(values) > 1:
            yield f"{name} is {max(values):g} W for one device. A bare number is in watts, so add mW if you meant it."
        if name in SCHEME_SETTINGS and all(name in one.settings for one in scenario.schemes if takes(one, name)):
            yield f"{name} has no effect: each scheme sets its own, or has none."


def shrinking(folder: Path, results: xr.Dataset) -> Iterator[str]:
    """A warning if the folder's present results have schemes or trials that the new ones lack."""
    try:
        before = load_results(folder)
    except InputError:
        return
    if before.sizes["trial"] > results.sizes["trial"] or set(before["scheme"].values) - set(results["scheme"].values):
        yield (
            f"The results in {folder} now hold only this run's schemes and trials. The earlier run's work is kept: "
            "its command brings its results back at once."
        )
