"""Settings that are valid, but probably not what the user meant."""

import math
from collections.abc import Iterator
from pathlib import Path

import xarray as xr

from jaxhbf.methods.catalogue import METHODS, architecture_named, settings_of
from jaxhbf.numerics.checks import InputError
from jaxhbf.study.case import Case
from jaxhbf.study.results import load_results
from jaxhbf.study.scenario import Scenario, Scheme
from jaxhbf.study.settings import DEFAULT_SNR, SCHEME_SETTINGS, SETTINGS
from jaxhbf.study.source import Source


def _takes(scheme: Scheme, name: str) -> bool:
    own = not isinstance(scheme.architecture, str)
    hardware = type(scheme.architecture) if own else architecture_named(scheme.architecture)
    return name in ("streams", *settings_of(hardware), *settings_of(METHODS[scheme.method]))


def doubts(scenario: Scenario, source: Source, case: Case) -> Iterator[str]:
    """A warning for each."""
    settings = scenario.settings
    gain = source.power * case.tx_antennas * (case.rx_antennas or 1)
    if "transmit_power" in settings:
        if source.power > 1e-2:
            yield "This channel has no path loss, so a link budget gives a huge SNR. Use --snr, or physical gains."
    elif gain < 1e-3 and gain * 10 ** (max(settings.get("snr", [DEFAULT_SNR])) / 10) < 0.1:
        yield (
            f"The channel's mean gain is {10 * math.log10(max(source.power, 1e-300)):.0f} dB, so the rate at this SNR "
            "is next to nothing. Add --normalize, or give --transmit-power and --noise-figure."
        )
    for name, values in settings.items():
        if SETTINGS[name].unit == "W" and max(values) > 1:
            yield f"{name} is {max(values):g} W for one device. A bare number is in watts, so add mW if you meant it."
        if name in SCHEME_SETTINGS:
            takers = [scheme for scheme in scenario.schemes if _takes(scheme, name)]
            if (takers or len(values) > 1) and all(name in scheme.settings for scheme in takers):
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
