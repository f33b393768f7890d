"""The points of a sweep, filled in with the defaults and with what the channels' source decides."""

from collections.abc import Iterable
from typing import Any

from jaxhbf.channel.models.catalogue import MODELS, model_settings
from jaxhbf.channel.models.paper import Paper
from jaxhbf.io.exports import APPLIED
from jaxhbf.numerics.errors import InputError
from jaxhbf.study.scenario.case import Case
from jaxhbf.study.scenario.settings import DEFAULT_SNR, DEFAULTS, SCHEME_SETTINGS, SETTINGS
from jaxhbf.study.scenario.source import Source
from jaxhbf.study.scenario.tables import Scenario

AIR = ("humidity", "temperature", "pressure")


def _refuse_foreign(point: dict[str, Any], source: Source) -> None:
    """Refuse a setting of the channel that this source would ignore."""
    if source.kind == "paths":
        known, what = ["paths", "distance", *AIR * ("absorption" in point)], "imported paths"
    elif source.model is None:
        known, what = ["paths", "distance"], "a channel file"  # These two have a message of their own.
    elif source.kind == "drawn":
        known, what = list(source.model.thing.signature.parameters), source.model.thing.__name__
    else:
        known, what = source.model.fields, f"the {getattr(source.model.kind, 'name', source.model.kind.__name__)} model"
    for name in point:
        if SETTINGS[name].part == "model" and name not in known:
            homes = [model for model, kind in MODELS.items() if name in model_settings(kind)]
            other = " On imported paths it needs --absorption." * (name in AIR)
            raise InputError(f"{name} does not apply to {what}. It belongs to --model {' or '.join(homes)}.{other}")
        if name.endswith("element") and source.kind == "dense":
            raise InputError(f"{name} does not apply to a channel file, whose entries hold the patterns: leave it out.")
        if name == "absorption" and source.kind != "paths":
            raise InputError(f"absorption is for imported paths, and not for {what}: leave it out.")


def filled(point: dict[str, Any], source: Source) -> dict[str, Any]:
    """The point, with what the source decides and the defaults."""
    _refuse_foreign(point, source)
    applied = {name: value for name, value in source.defaults.items() if name in APPLIED}
    for name in (name for name in applied if point.get(name, applied[name]) != applied[name]):
        raise InputError(
            f"These channels were exported with {name} = {applied[name]:g} dB, which they hold: leave it out."
        )
    point = {name: value for name, value in (source.defaults | point).items() if name not in applied}
    if "antennas" in point:
        for end in ("tx_antennas",) if "users" in point | source.fixed else ("tx_antennas", "rx_antennas"):
            point.setdefault(end, point["antennas"])
    if source.kind == "dense":
        for name in {"paths", "distance", "users", "rx_antennas", "user_antennas", *source.fixed} & set(point):
            if point[name] != source.fixed.get(name, 1 if name == "user_antennas" else None):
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
        if source.taps:
            point.setdefault("subcarriers", source.arrays["channel"].shape[1])
        return point | source.fixed
    defaults = {"tx_antennas": DEFAULTS["antennas"], "subcarriers": DEFAULTS["subcarriers"]}
    if "users" not in point:
        if "user_antennas" in point:
            raise InputError("user_antennas is for a downlink: give users too, or rx_antennas for a link.")
        defaults["rx_antennas"] = DEFAULTS["antennas"]
    elif point.pop("rx_antennas", 1) != 1:
        raise InputError(
            "rx_antennas is for one link. The users of a downlink have one antenna each, or user_antennas."
        )
    if source.model is not None:
        usual = {name: value for name, value in DEFAULTS.items() if name != "paths" or source.model.thing is Paper}
        return usual | defaults | point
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
    points = [default | filled(point, source) for point in scenario.points()]
    names = [name for name in SETTINGS if name in points[0] and name != "antennas"]
    return {name: sorted({point[name] for point in points}) for name in names}


def fixed_settings(scenario: Scenario, source: Source, cases: Iterable[Case] = ()) -> dict[str, Any]:
    """The settings with one value. With `cases`, also those on which all schemes that have them agree."""
    values, of_schemes = all_settings(scenario, source), [case.scheme_settings for case in cases]
    for name in SCHEME_SETTINGS:
        if found := {settings[name] for settings in of_schemes if name in settings}:
            values[name] = list(found)
    return {name: values[name][0] for name in SETTINGS if len(values.get(name, ())) == 1}


def settings_to_export(point: dict[str, Any], scenario: Scenario, source: Source) -> dict[str, Any]:
    """The point, with what the channels already hold, and with the arrays' rows where jaxhbf has made the channel."""
    applied = {"user_gains": source.user_gains or scenario.user_gains, "normalized": scenario.channel.normalize}
    return ({} if source.kind == "dense" else {"tx_rows": 1}) | source.defaults | point | applied
