"""From a scheme and a point of a sweep to a checked case."""

import dataclasses
from collections.abc import Iterable
from typing import Any

from jaxhbf.channel.band import Band
from jaxhbf.hardware.architecture import Architecture
from jaxhbf.hardware.power import DEVICE_NAMES, Devices, power_by_device
from jaxhbf.methods import catalogue
from jaxhbf.methods.design import check_scheme
from jaxhbf.methods.method import Method
from jaxhbf.numerics.checks import InputError
from jaxhbf.study.scenario.case import Case
from jaxhbf.study.scenario.settings import DEFAULT_SNR, DEFAULTS, SCHEME_SETTINGS, SETTINGS
from jaxhbf.study.scenario.source import Source
from jaxhbf.study.scenario.tables import Scenario, Scheme


def _filled(point: dict[str, Any], source: Source) -> dict[str, Any]:
    """The point, with what the source decides and the defaults."""
    point = dict(point)
    if "antennas" in point:
        for end in ("tx_antennas",) if "users" in point | source.fixed else ("tx_antennas", "rx_antennas"):
            point.setdefault(end, point["antennas"])
    if source.kind == "dense":
        for name in {"paths", "distance", "users", "rx_antennas", *source.fixed} & set(point):
            if point[name] != source.fixed.get(name):
                decided = f", with {name} = {source.fixed[name]}" if name in source.fixed else ""
                typed = "antennas" if name.endswith("x_antennas") and point[name] == point.get("antennas") else name
                hint = " A downlink is a file with user in its --axes." if name == "users" else ""
                raise InputError(
                    f"{typed} = {point[name]:g} does not fit the channel file{decided}: leave it out.{hint}"
                )
        if "delay" in source.arrays:
            if "bandwidth" not in point:
                raise InputError(
                    "A matrix per path needs the bandwidth: give --bandwidth, or bandwidth in the scenario."
                )
            point.setdefault("subcarriers", DEFAULTS["subcarriers"])
        elif ("carrier" in point) != ("bandwidth" in point) and "transmit_power" not in point:
            raise InputError("Give both --carrier and --bandwidth, or neither.")
        return point | source.fixed
    defaults = {"tx_antennas": DEFAULTS["antennas"], "subcarriers": DEFAULTS["subcarriers"]}
    if "users" not in point:
        defaults["rx_antennas"] = DEFAULTS["antennas"]
    elif point.pop("rx_antennas", 1) != 1:
        raise InputError("The users of a downlink have one antenna each: leave out rx_antennas, or users.")
    if source.kind == "random":
        return DEFAULTS | defaults | point
    point = ({"carrier": source.carrier} if source.carrier else {}) | defaults | point
    for name in ("carrier", "bandwidth"):
        if name not in point:
            raise InputError(f"Imported paths need the {name}: give --{name}, or {name} in the scenario.")
    if point.get("users", 1) > source.size:
        raise InputError(f"There are only {source.size} receivers with paths: use at most that many users.")
    return point | {"paths": min(point.get("paths", 2**31), source.arrays["gain"].shape[1])}


def all_settings(scenario: Scenario, source: Source) -> dict[str, list[Any]]:
    """Each setting's values in rising order, with the defaults and with what the source decides."""
    default = {} if "transmit_power" in scenario.settings else {"snr": DEFAULT_SNR}
    points = [default | _filled(point, source) for point in scenario.points()]
    names = [name for name in SETTINGS if name in points[0] and name != "antennas"]
    return {name: sorted({point[name] for point in points}) for name in names}


def fixed_settings(scenario: Scenario, source: Source, cases: Iterable[Case] = ()) -> dict[str, Any]:
    """The settings with one value. With `cases`, also those on which all schemes that have them agree."""
    values, of_schemes = all_settings(scenario, source), [case.scheme_settings for case in cases]
    for name in SCHEME_SETTINGS:
        if found := {settings[name] for settings in of_schemes if name in settings}:
            values[name] = list(found)
    return {name: values[name][0] for name in SETTINGS if len(values.get(name, ())) == 1}


def hardware_class(scheme: Scheme) -> type[Architecture]:
    """The class of a scheme's architecture, named or given."""
    named = isinstance(scheme.architecture, str)
    return catalogue.ARCHITECTURES[scheme.architecture] if named else type(scheme.architecture)


def takes(scheme: Scheme, setting: str) -> bool:
    """Whether one of the `SCHEME_SETTINGS` applies to a scheme."""
    kinds = (hardware_class(scheme), catalogue.METHODS[scheme.method])
    return setting == "streams" or any(setting in catalogue.settings_of(kind) for kind in kinds)


def _scheme_parts(scheme: Scheme, point: dict[str, Any]) -> tuple[Architecture, Method]:
    own = not isinstance(scheme.architecture, str)
    kind = hardware_class(scheme)
    catalogue.require_fit(scheme.method, kind, downlink="users" in point)
    of_hardware, of_method = catalogue.settings_of(kind), catalogue.settings_of(catalogue.METHODS[scheme.method])
    if unused := [name for name in scheme.settings if not takes(scheme, name)]:
        raise InputError(f"{min(unused)} does not apply to {scheme.hardware_name} with {scheme.method}: leave it out.")
    hardware = {name: point[name] for name in ("rf_chains", "bits", "delays") if name in point and name in of_hardware}
    if own:
        architecture = dataclasses.replace(scheme.architecture, **hardware) if hardware else scheme.architecture
    else:
        chains = max(point.get("users", 4), point.get("streams", 1) if "users" not in point else 1)
        architecture = kind(**{"rf_chains": min(chains, point["tx_antennas"])} | hardware)
    options = {name: point[name] for name in ("neighbors", "effort") if name in point and name in of_method}
    return architecture, catalogue.method(scheme.method, **options | scheme.options)


def _numbers(point: dict[str, Any], architecture: Architecture) -> dict[str, float]:
    numbers = {name: float(value) for name, value in point.items() if SETTINGS[name].traced}
    if "max_delay" not in catalogue.settings_of(type(architecture)):
        numbers.pop("max_delay", None)
    if "transmit_power" not in numbers:
        if "noise_figure" in numbers:
            raise InputError("noise_figure is part of a link budget: give transmit_power with it.")
        numbers.setdefault("snr", DEFAULT_SNR)
    elif "snr" in numbers:
        raise InputError("Give snr or transmit_power, not both.")
    elif not numbers.get("bandwidth"):
        raise InputError("A link budget needs a bandwidth above zero: give --bandwidth.")
    if "carrier" in numbers and "bandwidth" in numbers:
        Band(numbers["carrier"], numbers["bandwidth"], 1)
    elif architecture.needs_band:
        raise InputError(
            f"{architecture.name} needs the band, which the file does not give: add --carrier and --bandwidth."
        )
    return dict(sorted(numbers.items()))


def resolve(
    scenario: Scenario, scheme: Scheme, point: dict[str, Any], source: Source
) -> tuple[Case, dict[str, float], dict[str, float]]:
    """The checked case, its traced numbers, and the watts by device."""
    point = _filled(point | scheme.settings, source)
    architecture, method = _scheme_parts(scheme, point)
    tx, rx, users = point["tx_antennas"], point.get("rx_antennas"), point.get("users")
    for name, antennas in (("tx_rows", tx), ("rx_rows", rx or 1)):
        if antennas % point.get(name, 1):
            raise InputError(f"{antennas} antennas do not fill {point[name]} rows: make {name} a divisor of them.")
    weights = scenario.weights
    if weights is not None and (len(weights) != users or not any(weights)):
        raise InputError(
            f"There are {users or 'no'} users and {len(weights)} weights: give one for each user, not all zero."
        )
    streams = check_scheme(
        architecture, method, tx, users or point["rx_antennas"], point.get("streams"), downlink=rx is None
    )
    numbers = _numbers(point, architecture)
    case = Case(
        architecture=architecture,
        method=method,
        source=source.kind,
        tx_antennas=tx,
        tx_rows=point.get("tx_rows", 1),
        rx_antennas=rx,
        rx_rows=point.get("rx_rows", 1),
        users=users,
        subcarriers=point["subcarriers"],
        paths=point.get("paths"),
        streams=streams,
        weights=weights,
        rank=source.rank,
        redraw_gains=scenario.channel.redraw_gains,
        double=scenario.double,
        traced=tuple(numbers),
        normalize=scenario.channel.normalize and scenario.channel.path_delays is not None,
    )
    devices = Devices(**{name: point[f"{name}_power"] for name in DEVICE_NAMES if f"{name}_power" in point})
    watts = power_by_device(architecture, tx, rx, devices=devices, converter_bits=numbers.get("converter_bits"))
    if not sum(watts.values()):
        raise InputError("Every device's power is zero, so energy efficiency has no meaning: set one above zero.")
    return case, numbers, watts
