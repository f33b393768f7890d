"""Settings that are valid, but probably not what the user meant."""

import math
from collections.abc import Iterable, Iterator

from jaxhbf.channel import gas
from jaxhbf.channel.doubts import path_doubts
from jaxhbf.channel.paths import Paths
from jaxhbf.hardware.digital import Digital
from jaxhbf.io.quantities import show
from jaxhbf.methods.design import uses_geometry
from jaxhbf.methods.sizes import capped_chains
from jaxhbf.study.scenario.case import Case, geometry
from jaxhbf.study.scenario.points import filled, fixed_settings
from jaxhbf.study.scenario.resolve import Setup
from jaxhbf.study.scenario.settings import DEFAULT_SNR, DEFAULTS, SCHEME_SETTINGS, SETTINGS, describe
from jaxhbf.study.scenario.source import Source
from jaxhbf.study.scenario.tables import Scenario

SAMPLED = 256


def _of_paths(setup: Setup) -> Iterator[str]:
    """What the model or the imported paths say to the band and the arrays, at each point that changes those."""
    source, scenario = setup.source, setup.scenario
    if source.kind not in ("random", "paths"):
        return
    swept = [name for name in scenario.swept if SETTINGS[name].shapes_channel]
    ends = ({name: pick(values) for name, values in scenario.settings.items()} for pick in (min, max))
    for point in list(ends)[: 2 if swept else 1]:
        case, numbers = setup.channel_case(point), filled(point, source)
        band, tx, rx = geometry(case, numbers)
        assert band is not None
        if source.kind == "random":
            yield from case.model_with(numbers).doubts(band, tx, rx, users=case.shapes.get("users"))
            continue
        some = {name: values[:: -(-source.size // SAMPLED)] for name, values in source.arrays.items()}
        yield from path_doubts(Paths(**some), band, tx, rx)
        if "absorption" in case.shapes:
            gas.require_known(band)
            gas.require_flights(source.arrays["gain"], source.arrays["delay"])


def _of_levels(scenario: Scenario, source: Source, case: Case) -> Iterator[str]:
    settings = scenario.settings
    if source.kind == "drawn":
        return
    if source.model is not None and source.model.kind.physical:
        if "transmit_power" not in settings and max(settings.get("snr", [0])) + max(settings.get("gain", [0])) < 50:
            yield "This model has path loss, so the rate at this SNR is next to nothing: give --transmit-power."
        return
    power = source.power * 10 ** (max(settings.get("gain", [0])) / 10)
    gain = power * case.channel.shapes["tx_antennas"] * case.channel.shapes.get("rx_antennas", 1)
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


def channel_doubts(setup: Setup) -> Iterator[str]:
    """The warnings that concern the channels alone."""
    yield from setup.source.doubts
    yield from dict.fromkeys(_of_paths(setup))


def doubts(setup: Setup, cases: list[Case]) -> Iterator[str]:
    """A warning for each. `cases` has each scheme's at the first point."""
    scenario, source, settings, case = setup.scenario, setup.source, setup.scenario.settings, cases[0]
    yield from channel_doubts(setup)
    yield from _of_levels(scenario, source, case)
    needy = [
        one.name
        for one, its in zip(scenario.schemes, cases, strict=True)
        if any(uses_geometry(end, its.method) for end in (its.architecture, its.rx_architecture) if end)
    ]
    if needy and source.kind == "dense" and not {"tx_rows", "rx_rows"} & {*settings, *source.defaults}:
        yield (
            f"The file does not say where its antennas are, so a line array is assumed for {', '.join(needy)}. "
            "For a planar array give --tx-rows and --rx-rows; --tx-rows 1 confirms the line."
        )
    receivers = [one.rx_architecture for one in (scenario, *scenario.schemes)]
    if "rx_antennas" not in case.channel.shapes and any(one is not None for one in receivers):
        yield "rx_architecture has no effect: the users have one antenna each, unless you give user_antennas."
    if scenario.timeout and not any(one.programs for one in cases):
        yield "timeout has no effect: it limits calls of your own plain functions."
    if traced := source.carrier:
        others = [show(value, "Hz") for value in settings.get("carrier", ()) if abs(value / traced - 1) > 1e-3]
        if others:
            yield (
                f"These paths were traced at {show(traced, 'Hz')}. At {', '.join(others)} only the arrays change: the "
                "gains and phases stay those of the traced carrier. Leave out the carrier, or trace again."
            )
    if (
        source.model is not None
        and "bandwidth" not in settings
        and min(settings.get("carrier", [math.inf])) < 4 * DEFAULTS["bandwidth"]
    ):
        yield f"The default bandwidth, {show(DEFAULTS['bandwidth'], 'Hz')}, is wide for this carrier: give --bandwidth."
    if "antennas" in settings and "tx_antennas" in settings and ("rx_antennas" in settings or case.users):
        yield "antennas has no effect: each end has its own number."
    for name, values in settings.items():
        if "rx_antennas" not in case.channel.shapes and name in (
            "rx_rows",
            "rx_yaw",
            "rx_pitch",
            "rx_roll",
            "rx_element",
        ):
            yield f"{name} has no effect: the users have one antenna each, unless you give user_antennas."
        if SETTINGS[name].unit == "W" and max(values) > 1:
            yield f"{name} is {max(values):g} W for one device. A bare number is in watts, so add mW if you meant it."
        if name in SCHEME_SETTINGS and all(
            name in one.settings for one, its in zip(scenario.schemes, cases, strict=True) if its.takes(name)
        ):
            yield f"{name} has no effect: each scheme sets its own, or has none."


def remarks(setup: Setup, cases: Iterable[Case]) -> Iterator[str]:
    """What a run says of itself before it starts."""
    cases = list(cases)
    yield from filter(None, [setup.source.description])
    yield f"Settings: {describe(fixed_settings(setup.scenario, setup.source, cases))}."
    caps = []
    for case in cases:
        antennas, receiver = case.channel.shapes.get("rx_antennas"), case.rx_architecture
        if receiver is None or (receiver.rf_chains == antennas and not isinstance(receiver, Digital)):
            caps.append(capped_chains(case.architecture, antennas))
    yield from filter(None, dict.fromkeys(caps))
