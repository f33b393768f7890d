"""From a scenario, and a point of its sweep, to checked cases."""

import itertools
from typing import Any, NamedTuple

from jaxhbf.channel.band import Band
from jaxhbf.hardware.architecture import Architecture
from jaxhbf.hardware.power import DEVICE_NAMES, Devices, power_by_device
from jaxhbf.methods import catalogue
from jaxhbf.methods.design import check_scheme, is_ours
from jaxhbf.methods.method import Method
from jaxhbf.methods.outside.arguments import OFFERED
from jaxhbf.methods.outside.outside import Outside
from jaxhbf.numerics.checks import InputError
from jaxhbf.study.scenario.case import Case, ChannelCase
from jaxhbf.study.scenario.parts import Part, load_part
from jaxhbf.study.scenario.points import filled
from jaxhbf.study.scenario.program import Program
from jaxhbf.study.scenario.settings import DEFAULT_SNR, SETTINGS
from jaxhbf.study.scenario.source import Source, load_source
from jaxhbf.study.scenario.tables import Scenario, Scheme, part_name


class Parts(NamedTuple):
    """A scheme's architecture and method, loaded."""

    architecture: Part
    method: Part

    def takes_option(self, name: str) -> bool:
        """Whether the method has a setting or an argument of that name, or takes any."""
        if self.method.kind is not Program:
            return name in self.method.fields
        named = self.method.thing.signature.parameters
        takes_any = "options" in named or any(one.kind is one.VAR_KEYWORD for one in named.values())
        return name not in OFFERED and (name in named or takes_any)


class Resolved(NamedTuple):
    """A checked case, its traced numbers, and the watts by device."""

    case: Case
    numbers: dict[str, float]
    watts: dict[str, float]


def _with_options(scheme: Scheme, parts: Parts, options: dict[str, Any]) -> list[Scheme]:
    """The scheme with those of the study's options that it takes: one for each combination of their values."""
    lists = {name: value if isinstance(value, list) else [value] for name, value in options.items()}
    lists = {name: values for name, values in lists.items() if parts.takes_option(name) and name not in scheme.options}
    found = []
    for values in itertools.product(*lists.values()):
        chosen = dict(zip(lists, values, strict=True))
        apart = ", ".join(f"{name} = {value}" for name, value in chosen.items() if len(lists[name]) > 1)
        label = f"{scheme.label} ({apart})" if scheme.label and apart else scheme.label
        found.append(scheme.model_copy(update={"options": chosen | scheme.options, "label": label}))
    return found


def _method(part: Part, options: dict[str, Any], settings: dict[str, Any]) -> Method:
    if part.kind is Program:
        return Outside(part.thing, options)
    if unknown := set(options) - set(part.fields):
        raise InputError(
            f"{part.kind.name} has no setting {min(unknown)!r}. It has: {', '.join(part.fields) or 'none'}."
        )
    return part.with_settings(settings | options)


def _architecture(part: Part, point: dict[str, Any], settings: dict[str, Any]) -> Architecture:
    if not isinstance(part.thing, type):
        return part.with_settings(settings)
    chains = max(point.get("users", 4), point.get("streams", 1) if "users" not in point else 1)
    return part.with_settings({"rf_chains": min(chains, point["tx_antennas"])} | settings)


def _numbers(point: dict[str, Any], parts: Parts) -> dict[str, float]:
    fields = {name for part in parts for name in part.fields}
    numbers = {
        name: float(value)
        for name, value in point.items()
        if SETTINGS[name].traced and (SETTINGS[name].part != "scheme" or name in fields)
    }
    if "transmit_power" not in numbers:
        if "noise_figure" in numbers:
            raise InputError("noise_figure is part of a link budget: give transmit_power with it.")
        numbers.setdefault("snr", DEFAULT_SNR)
    elif "snr" in numbers:
        raise InputError("Give snr or transmit_power, not both.")
    elif not numbers.get("bandwidth"):
        raise InputError("A link budget needs a bandwidth above zero: give --bandwidth.")
    if (hardware := parts.architecture.kind).needs_band and not {"carrier", "bandwidth"} <= set(numbers):
        raise InputError(
            f"{hardware.name} needs the band, which the file does not give: add --carrier and --bandwidth."
        )
    return dict(sorted(numbers.items()))


class Setup(NamedTuple):
    """A scenario with its files read and its code loaded, each once. `parts` has an entry for each scheme."""

    scenario: Scenario
    source: Source
    parts: list[Parts]

    @staticmethod
    def of(scenario: Scenario) -> "Setup":
        """Load it. The study's own options move into the schemes that take them."""
        source, options = load_source(scenario), scenario.options or {}
        parts = [Parts(*(load_part(role, getattr(one, role)) for role in Parts._fields)) for one in scenario.schemes]
        for name in options:
            if not any(one.takes_option(name) for one in parts):
                known = sorted({field for one in parts for field in one.method.fields})
                raise InputError(f"No method here has the option {name!r}. Ours have: {', '.join(known) or 'none'}.")
        spread = [
            (new, one)
            for old, one in zip(scenario.schemes, parts, strict=True)
            for new in _with_options(old, one, options)
        ]
        if options:
            scenario = Scenario(
                **scenario.to_dict() | {"options": None, "schemes": [new.to_dict() for new, _ in spread]}
            )
        return Setup(scenario, source, [one for _, one in spread])

    def channel_case(self, point: dict[str, Any]) -> ChannelCase:
        """How the channels at a point are made."""
        point, reading = filled(point, self.source), self.scenario.channel
        shapes: dict[str, Any] = {"tx_rows": 1, "rx_rows": 1} | {
            name: value
            for name, value in point.items()
            if SETTINGS[name].part in ("trial", "model") and not SETTINGS[name].traced and name != "antennas"
        }
        for end in ("tx", "rx"):
            if (antennas := shapes.get(f"{end}_antennas", 1)) % (rows := shapes[f"{end}_rows"]):
                raise InputError(f"{antennas} antennas do not fill {rows} rows: make {end}_rows a divisor of them.")
        if "carrier" in point and "bandwidth" in point:
            Band(point["carrier"], point["bandwidth"], 1)
        normalize = reading.normalize and reading.path_delays is not None
        source = self.source
        return ChannelCase(
            source.kind, shapes, source.model, source.rank, reading.redraw_gains, self.scenario.double, normalize
        )

    def resolve(self, index: int, point: dict[str, Any]) -> Resolved:
        """The scheme at `index`, at a point."""
        scenario, scheme, parts = self.scenario, self.scenario.schemes[index], self.parts[index]
        channel, point = self.channel_case(point), filled(point | scheme.settings, self.source)
        if parts.method.kind in catalogue.METHODS.values():
            catalogue.require_fit(parts.method.kind.name, parts.architecture.kind, downlink="users" in point)
        if unused := set(scheme.settings) - {"streams", *parts.architecture.fields, *parts.method.fields}:
            raise InputError(
                f"{min(unused)} does not apply to {scheme.hardware_name} with {part_name(scheme.method)}: leave it out."
            )
        settings = {
            name: value
            for name, value in point.items()
            if SETTINGS[name].part == "scheme" and not SETTINGS[name].traced
        }
        architecture, method = (
            _architecture(parts.architecture, point, settings),
            _method(parts.method, scheme.options, settings),
        )
        tx, rx, users, weights = point["tx_antennas"], point.get("rx_antennas"), point.get("users"), scenario.weights
        if weights is not None and (len(weights) != users or not any(weights)):
            raise InputError(
                f"There are {users or 'no'} users and {len(weights)} weights: give one for each user, not all zero."
            )
        streams = check_scheme(architecture, method, tx, channel.rows, point.get("streams"), downlink=rx is None)
        numbers = _numbers(point, parts)
        modes = (
            channel.model_with(numbers).rays_per_link
            if channel.source == "random"
            else point.get("paths", channel.rank)
        )
        project = bool(scenario.project) and not is_ours(method)
        own = tuple(part for part in parts if part.digest)
        case = Case(channel, architecture, method, streams, weights, tuple(numbers), project, own, modes)
        devices = Devices(**{name: point[f"{name}_power"] for name in DEVICE_NAMES if f"{name}_power" in point})
        watts = power_by_device(architecture, tx, rx, devices=devices, converter_bits=numbers.get("converter_bits"))
        if not sum(watts.values()):
            raise InputError("Every device's power is zero, so energy efficiency has no meaning: set one above zero.")
        return Resolved(case, numbers, watts)
