"""Settings that are valid, but probably not what the user meant."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

from jaxhbf.channel import gas
from jaxhbf.channel.paths import Paths
from jaxhbf.channel.warnings import path_doubts
from jaxhbf.estimation.pursuit import Pursuit
from jaxhbf.hardware.digital import Digital
from jaxhbf.hardware.losses import insertion_gain
from jaxhbf.io.parameters import read_trained
from jaxhbf.io.quantities import show
from jaxhbf.methods.design import uses_geometry
from jaxhbf.methods.sizes import capped_chains, own_goals, untrained
from jaxhbf.numerics.errors import InputError
from jaxhbf.study.scenario.case import Case, geometry
from jaxhbf.study.scenario.doubts.pilots import pilot_warnings
from jaxhbf.study.scenario.points import fixed_settings
from jaxhbf.study.scenario.questions import learned
from jaxhbf.study.scenario.resolve import Setup
from jaxhbf.study.scenario.settings import DEFAULT_SNR, DEFAULTS, SCHEME_SETTINGS, SETTINGS, describe
from jaxhbf.study.scenario.source import Source
from jaxhbf.study.scenario.tables import Scenario, part_name

SAMPLED = 256
MOST_NAMED = 4


def _of_paths(setup: Setup) -> Iterator[str]:
    """What the model or the imported paths say to the band and the arrays, at each point that changes those."""
    source, scenario = setup.source, setup.scenario
    if source.kind not in ("random", "paths"):
        return
    swept = [name for name in scenario.swept if SETTINGS[name].shapes_channel]
    ends = ({name: pick(values) for name, values in scenario.settings.items()} for pick in (min, max))
    for point in list(ends)[: 2 if swept else 1]:
        numbers, case = setup.point(point)
        band, tx, rx = geometry(case, numbers)
        assert band is not None
        if source.kind == "random":
            yield from case.model_with(numbers).doubts(band, tx, rx, users=case.users)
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
    gain = power * math.prod(case.channel.topology.antennas)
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


def _uses_frequencies(case: Case) -> bool:
    """Whether the design depends on which frequency each subcarrier has."""
    if not {"carrier", "bandwidth"} <= set(case.traced):
        return False
    has_delays = any(end.needs_band for end in (case.architecture, case.rx_architecture) if end)
    return (
        has_delays
        or case.objective.uses_geometry
        or isinstance(case.estimator, Pursuit)
        or any("frequencies" in program.signature.parameters for program in case.programs)
    )


def _of_subcarriers(source: Source, cases: list[Case]) -> Iterator[str]:
    if source.order_warning and any(map(_uses_frequencies, cases)):
        yield source.order_warning
    if source.empty_subcarriers:
        yield (
            f"{source.empty_subcarriers} of the {source.fixed['subcarriers']} subcarriers are all zeros, as guard "
            "subcarriers are. rate counts them as 0, and occupied_rate is the mean without them."
        )


def _of_goals(scenario: Scenario, cases: list[Case]) -> Iterator[str]:
    """Published methods that do not design for what was asked, with one warning for all that are alike."""
    names: dict[str, list[str]] = {}
    for scheme, case in zip(scenario.schemes, cases, strict=True):
        if instead := own_goals(case.method, case.architecture, case.objective, case.limit):
            names.setdefault(instead, []).append(scheme.name)
    for instead, some in names.items():
        more = f" and {len(some) - MOST_NAMED} more" * (len(some) > MOST_NAMED)
        yield f"{'Each of ' * (len(some) > 1)}{', '.join(some[:MOST_NAMED])}{more} {instead}."
    if "target_gain" in scenario.settings and not any("target_gain" in case.traced for case in cases):
        yield "target_gain has no effect: it is for --objective sensing."


def _without_effect(scenario: Scenario, cases: list[Case]) -> Iterator[str]:
    """Keys and options that nothing in this study obeys."""
    hardware = [end for case in cases for end in case.architectures]
    if "phase_error" in scenario.settings and all(isinstance(end, Digital) for end in hardware):
        yield "phase_error has no effect: a fully digital array has no analog weights."
    losses = [name for name in scenario.settings if name.endswith("_loss")]
    for name in losses:
        if all(insertion_gain(end, **{name: 1.0}) == 1 for end in hardware):  # pyright: ignore
            yield f"{name} has no effect: none of this hardware has such a device."
    if scenario.project and not any(case.project for case in cases):
        yield "project has no effect: it is for your own methods."
    ignored = [case.method.ignored_settings(case.outline) for case in cases]
    for scheme, reasons in zip(scenario.schemes, ignored, strict=True):
        for name, reason in reasons.items():
            is_for_others = any(one.takes(name) and name not in its for one, its in zip(cases, ignored, strict=True))
            if name in scheme.options | scheme.settings or (name in scenario.settings and not is_for_others):
                yield f"{name} has no effect on {scheme.name}: {reason}."


def _of_training(setup: Setup) -> Iterator[str]:
    """Parameters that are used for something else than they were trained for, or whose training was cut short."""
    for index, (scheme, parts) in enumerate(zip(setup.scenario.schemes, setup.parts, strict=True)):
        for file in learned.trained_files([scheme], [parts.method]):
            trained, now = read_trained(file), trained_for(setup, index)
            before = trained.conditions["trained_for"]
            if others := [
                f"{name} was {before.get(name, 'not set')}"
                for name in before | now
                if before.get(name) != now.get(name)
            ]:
                yield f"{file} was trained for other settings than these: {', '.join(others)}."
            if seen := int(learned.trained_rows(trained, setup.source).sum()):
                yield (
                    f"{file} was trained on {seen} of these {setup.source.size} channels, so its results on them are "
                    "too good. Test on other channels."
                )
            if (done := int(trained.curve[-1, 0])) < trained.conditions["steps"]:
                yield f"The training of {file} stopped after {done} steps: the same command goes on with it."


def trained_for(setup: Setup, index: int) -> dict[str, str]:
    """In words, all that a scheme's trained parameters may depend on."""
    scenario, case = setup.scenario, setup.resolve(index, setup.scenario.points()[0]).case
    values = {name: (value,) for name, value in (fixed_settings(scenario, setup.source) | case.scheme_settings).items()}
    values |= {name: swept for name, swept in scenario.swept.items() if name not in scenario.schemes[index].settings}
    found = {
        name: " and ".join(map(SETTINGS[name].text, some))
        for name, some in values.items()
        if SETTINGS[name].part not in ("power", "report") and (name not in SCHEME_SETTINGS or case.takes(name))
    }
    found |= {"architecture": " to ".join(dict.fromkeys(map(part_name, case.architectures)))}
    found |= {"objective": case.objective.name, "power_limit": case.limit.name}
    found |= {name: str(list(one)) for name in ("weights", "user_gains") if (one := getattr(scenario, name))}
    found |= {"no_squint": "given"} if case.channel.no_squint else {}
    return found | {"model": "a file" if setup.source.arrays else part_name(scenario.model or "paper")}


def channel_warnings(setup: Setup) -> Iterator[str]:
    """The warnings that concern the channels alone."""
    yield from setup.source.doubts
    if setup.scenario.no_squint and setup.source.kind == "drawn":
        yield "no_squint steers the Paths that your model returns. Matrices stay as they are, and must have no squint."
    yield from dict.fromkeys(_of_paths(setup))


def study_warnings(setup: Setup, cases: list[Case]) -> Iterator[str]:
    """A warning for each. `cases` has each scheme's at the first point."""
    scenario, source, settings, case = setup.scenario, setup.source, setup.scenario.settings, cases[0]
    if scenario.split == "train":
        raise InputError("No study runs on training channels: --split train is for `jaxhbf export`.")
    yield from dict.fromkeys(_of_training(setup))
    yield from channel_warnings(setup)
    yield from _of_levels(scenario, source, case)
    yield from _of_subcarriers(source, cases)
    needy = [
        one.name
        for one, its in zip(scenario.schemes, cases, strict=True)
        if scenario.targets
        or isinstance(its.estimator, Pursuit)
        or any(uses_geometry(end, its.method) for end in (its.architecture, its.rx_architecture) if end)
    ]
    if needy and source.kind == "dense" and not {"tx_rows", "rx_rows"} & {*settings, *source.defaults}:
        yield (
            f"The file does not say where its antennas are, so a line array is assumed for {', '.join(needy)}. "
            "For a planar array give --tx-rows and --rx-rows; --tx-rows 1 confirms the line."
        )
    receivers = [one.rx_architecture for one in (scenario, *scenario.schemes)]
    if case.channel.topology.ends == 1 and any(one is not None for one in receivers):
        yield "rx_architecture has no effect: the users have one antenna each, unless you give user_antennas."
    yield from _of_goals(scenario, cases)
    yield from _without_effect(scenario, cases)
    yield from dict.fromkeys(pilot_warnings(setup, len(cases)))
    fields = {name for one in cases for metric in one.metrics for name in getattr(metric, "__dict__", ())}
    if "modulation" in settings.keys() - fields:
        yield "modulation has no effect: it is for --metric ber."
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
    if "antennas" in settings and "tx_antennas" in settings and ("rx_antennas" in settings or case.channel.users):
        yield "antennas has no effect: the transmitter and the receiver have their own numbers."
    for name, values in settings.items():
        if case.channel.topology.ends == 1 and name in (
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


def other_settings(made_for: dict[str, Any], now: dict[str, Any], source: Source) -> dict[str, Any]:
    """Those of a saved design's settings that differ from the ones it is scored with."""
    now = source.defaults | now

    def differs(name: str, value: Any) -> bool:
        if name not in now:
            # An exported channel's entries hold what shaped them, such as the model's settings.
            return name != "antennas" and not (source.defaults and SETTINGS[name].shapes_channel)
        if isinstance(value, int | float) and isinstance(now[name], int | float):
            return not math.isclose(value, now[name], rel_tol=1e-6)  # An export's band went through single precision.
        return value != now[name]

    shared = {name: value for name, value in made_for.items() if name in SETTINGS and name not in SCHEME_SETTINGS}
    return {name: value for name, value in shared.items() if differs(name, value)}


def _chains_that_follow(setup: Setup) -> Iterator[str]:
    """A note for each sweep that also changes the default number of RF chains."""
    scenario = setup.scenario
    first = {name: values[0] for name, values in scenario.settings.items()}
    for name in (name for name in ("users", "streams") if name in scenario.swept):
        for index in range(len(scenario.schemes)):
            cases = [setup.resolve(index, first | {name: value}).case for value in scenario.swept[name]]
            chains = [case.scheme_settings.get("rf_chains") for case in cases]
            if len(set(chains)) > 1:
                yield (
                    f"rf_chains is not given, so the sweep over {name} also changes the RF chains "
                    f"({', '.join(map(str, chains))}), and with them the power. Give --rf-chains to fix the hardware."
                )


def remarks(setup: Setup, cases: Iterable[Case]) -> Iterator[str]:
    """What a run says of itself before it starts."""
    cases = list(cases)
    yield from filter(None, [setup.source.description])
    yield f"Settings: {describe(fixed_settings(setup.scenario, setup.source, cases))}."
    yield from dict.fromkeys(_chains_that_follow(setup))
    yield from filter(None, dict.fromkeys(untrained(case.method) for case in cases))
    caps = []
    for case in cases:
        antennas, receiver = case.channel.shapes.get("rx_antennas"), case.rx_architecture
        if receiver is None or (receiver.rf_chains == antennas and not isinstance(receiver, Digital)):
            caps.append(capped_chains(case.architecture, antennas))
    yield from filter(None, dict.fromkeys(caps))
