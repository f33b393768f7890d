"""From a scenario, and a point of its sweep, to checked cases."""

import itertools
from typing import Any, NamedTuple

from jaxhbf.channel.band import Band
from jaxhbf.hardware.architecture import Architecture
from jaxhbf.hardware.power import DEVICE_NAMES, Devices, power_by_device, power_by_end
from jaxhbf.methods import catalogue
from jaxhbf.methods.design import check_scheme, is_ours
from jaxhbf.methods.method import Method
from jaxhbf.methods.outside.arguments import OFFERED
from jaxhbf.methods.outside.outside import Outside
from jaxhbf.methods.sizes import if_unlike
from jaxhbf.numerics.errors import InputError
from jaxhbf.study.scenario.case import Case, ChannelCase
from jaxhbf.study.scenario.description import plain_data
from jaxhbf.study.scenario.parts import Part, load_part
from jaxhbf.study.scenario.points import filled
from jaxhbf.study.scenario.program import Program
from jaxhbf.study.scenario.settings import DEFAULT_SNR, SCHEME_SETTINGS, SETTINGS
from jaxhbf.study.scenario.source import Source, load_source
from jaxhbf.study.scenario.tables import Scenario, Scheme, part_name


class Parts(NamedTuple):
    """A scheme's hardware and method, loaded."""

    architecture: Part
    method: Part
    rx_architecture: Part | None

    @staticmethod
    def of(scheme: Scheme, scenario: Scenario) -> "Parts":
        """Load them."""
        receiver = scheme.rx_architecture or scenario.rx_architecture
        return Parts(
            load_part("architecture", scheme.architecture),
            load_part("method", scheme.method),
            None if receiver is None else load_part("architecture", receiver),
        )

    @property
    def settings(self) -> set[str]:
        """The names of the scheme's settings."""
        receiver = (self.rx_architecture or self.architecture).fields
        return {
            "streams",
            *self.architecture.fields,
            *self.method.fields,
            *receiver,
            *(f"rx_{one}" for one in receiver),
        }

    def takes_option(self, name: str) -> bool:
        """Whether the method has a setting or an argument of that name, or takes any."""
        if self.method.kind is not Program:
            return name in self.method.fields
        named = self.method.thing.signature.parameters
        takes_any = "options" in named or any(one.kind is one.VAR_KEYWORD for one in named.values())
        return name not in OFFERED and (name in named or takes_any)


class Resolved(NamedTuple):
    """A checked case, its traced numbers, and its power. Hardware with no power figure has no watts."""

    case: Case
    numbers: dict[str, float]
    watts: dict[str, float]
    """By device: those of both ends of a link, or of a downlink's transmitter."""
    ends: tuple[float, float]
    """The transmitter's watts, and the receiver's or one user's."""

    @property
    def bandwidth(self) -> float | None:
        """That of a link budget, if there is one."""
        return self.numbers["bandwidth"] if "transmit_power" in self.numbers else None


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


def _hardware(
    parts: Parts, shapes: dict[str, Any], settings: dict[str, Any]
) -> tuple[Architecture, Architecture | None]:
    """Both ends. The receiver's is `None` unless it differs from what the transmitter's would give it."""
    streams, users, antennas = settings.get("streams", 1), shapes.get("users"), shapes.get("rx_antennas")
    chains = max(4, streams) if users is None else users * (streams if antennas else 1)
    usual = {"rf_chains": min(chains, shapes["tx_antennas"])} if isinstance(parts.architecture.thing, type) else {}
    tx, part = parts.architecture.with_settings(usual | settings), parts.rx_architecture or parts.architecture
    own = {name.removeprefix("rx_"): value for name, value in settings.items() if name.startswith("rx_")}
    if antennas is None or not (parts.rx_architecture or own):
        return tx, None
    shared = {name: value for name, value in vars(tx).items() if name in SCHEME_SETTINGS and not SETTINGS[name].traced}
    if parts.rx_architecture and not isinstance(part.thing, type):
        return tx, if_unlike(tx, part.with_settings(own))
    capped = {name: min(shared[name], antennas) for name in ("rf_chains", "delays") if name in shared}
    rx = part.with_settings(shared | settings | capped | own)
    return tx, None if plain_data(rx) == plain_data(parts.architecture.with_settings(usual | settings | capped)) else rx


def _power(case: Case, point: dict[str, Any]) -> tuple[dict[str, float], tuple[float, float]]:
    shapes, efficiency = case.channel.shapes, point.get("amplifier_efficiency")
    if efficiency is not None and "transmit_power" not in point:
        raise InputError("amplifier_efficiency needs a link budget: give transmit_power.")
    if efficiency is not None and "power_amplifier_power" in point:
        raise InputError("Give amplifier_efficiency or power_amplifier_power, not both.")
    if not (case.architecture.has_power and (case.rx_architecture or case.architecture).has_power):
        return {}, (0.0, 0.0)
    sizes = (case.architecture, shapes["tx_antennas"], shapes.get("rx_antennas"))
    keys: dict[str, Any] = {
        "devices": Devices(**{name: point[f"{name}_power"] for name in DEVICE_NAMES if f"{name}_power" in point}),
        "converter_bits": point.get("converter_bits"),
        "rx_architecture": case.rx_architecture,
        "amplifier_efficiency": efficiency,
        "transmit_power_dbm": point.get("transmit_power"),
    }
    ends = power_by_end(*sizes, **keys)
    watts = ends["tx"] if case.users else power_by_device(*sizes, **keys)
    if not sum(watts.values()):
        raise InputError("Every device's power is zero, so energy efficiency has no meaning: set one above zero.")
    return watts, (sum(ends["tx"].values()), sum(ends["rx"].values()))


def _numbers(point: dict[str, Any], parts: Parts) -> dict[str, float]:
    numbers = {
        name: float(value)
        for name, value in point.items()
        if SETTINGS[name].traced and (SETTINGS[name].part != "scheme" or name in parts.settings)
    }
    if "transmit_power" not in numbers:
        if "noise_figure" in numbers:
            raise InputError("noise_figure is part of a link budget: give transmit_power with it.")
        numbers.setdefault("snr", DEFAULT_SNR)
    elif "snr" in numbers:
        raise InputError("Give snr or transmit_power, not both.")
    elif not numbers.get("bandwidth"):
        raise InputError("A link budget needs a bandwidth above zero: give --bandwidth.")
    for hardware in (part.kind for part in (parts.architecture, parts.rx_architecture) if part):
        if hardware.needs_band and not {"carrier", "bandwidth"} <= set(numbers):
            raise InputError(f"{hardware.name} needs the band, which the file lacks: add --carrier and --bandwidth.")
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
        parts = [Parts.of(one, scenario) for one in scenario.schemes]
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
        if (each := shapes.pop("user_antennas", 1)) > 1:
            shapes["rx_antennas"] = each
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
        shapes, users, weights = channel.shapes, point.get("users"), scenario.weights
        if parts.method.kind in catalogue.METHODS.values():
            catalogue.require_fit(parts.method.kind.name, parts.architecture.kind, downlink=users is not None)
        if unused := set(scheme.settings) - parts.settings:
            raise InputError(
                f"{min(unused)} does not apply to {scheme.hardware_name} with {part_name(scheme.method)}: leave it out."
            )
        if weights is not None and (len(weights) != users or not any(weights)):
            raise InputError(
                f"There are {users or 'no'} users and {len(weights)} weights: give one for each user, not all zero."
            )
        settings = {
            name: value for name, value in point.items() if name in SCHEME_SETTINGS and not SETTINGS[name].traced
        }
        (tx, rx), method = _hardware(parts, shapes, settings), _method(parts.method, scheme.options, settings)
        sizes = (shapes["tx_antennas"], shapes.get("rx_antennas"), point.get("streams"))
        streams, numbers = check_scheme(tx, method, *sizes, users=users, rx_architecture=rx), _numbers(point, parts)
        modes = (
            channel.model_with(numbers).rays_per_link
            if channel.source == "random"
            else point.get("paths", channel.rank)
        )
        project, own = (
            bool(scenario.project) and not is_ours(method),
            tuple(part for part in parts if part and part.digest),
        )
        case = Case(channel, tx, rx, method, streams, weights, tuple(numbers), project, own, modes)
        return Resolved(case, numbers, *_power(case, point))
