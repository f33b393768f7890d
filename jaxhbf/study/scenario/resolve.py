"""From a scenario, and a point of its sweep, to checked cases."""

import itertools
from typing import Any, NamedTuple

from jaxhbf.channel.band import Band
from jaxhbf.estimation.outside import OFFERED as ESTIMATOR_ARGUMENTS
from jaxhbf.estimation.pursuit import Refined
from jaxhbf.goals.own import OFFERED as METRIC_ARGUMENTS
from jaxhbf.goals.sensing import Sensing
from jaxhbf.hardware.architecture import Architecture
from jaxhbf.hardware.power import DEVICE_NAMES, Devices, power_by_device, power_by_end
from jaxhbf.io.parameters import load_parameters
from jaxhbf.methods.method import Method
from jaxhbf.methods.outside.arguments import OFFERED
from jaxhbf.methods.outside.outside import Outside
from jaxhbf.methods.problem import if_unlike
from jaxhbf.methods.sizes import check_scheme, is_ours
from jaxhbf.metrics.metric import Metric
from jaxhbf.numerics.errors import InputError
from jaxhbf.study.scenario.case import Case, ChannelCase
from jaxhbf.study.scenario.description import plain_data
from jaxhbf.study.scenario.parts import Part, load_part
from jaxhbf.study.scenario.points import filled
from jaxhbf.study.scenario.program import Program
from jaxhbf.study.scenario.questions import learned
from jaxhbf.study.scenario.questions.goals import objective_for
from jaxhbf.study.scenario.questions.metrics import OwnMetric, all_metrics, asked_metrics
from jaxhbf.study.scenario.questions.pilots import estimator_for, share_for_data, with_estimators
from jaxhbf.study.scenario.settings import DEFAULT_SNR, SCHEME_SETTINGS, SETTINGS
from jaxhbf.study.scenario.source import Source, load_source
from jaxhbf.study.scenario.tables import Scenario, Scheme, part_name
from jaxhbf.topology.topology import Topology


class Parts(NamedTuple):
    """A scheme's hardware and method, loaded."""

    architecture: Part
    method: Part
    rx_architecture: Part | None
    objective: Part | None
    estimator: Part | None
    limit: Part
    runs_default_estimator: bool

    @staticmethod
    def of(scheme: Scheme, scenario: Scenario, source: Source) -> "Parts":
        """Load them."""
        receiver, objective = scheme.rx_architecture or scenario.rx_architecture, scheme.objective or scenario.objective
        estimator = scheme.estimator or next(iter(scenario.estimator or ()), None)
        return Parts(
            load_part("architecture", scheme.architecture),
            load_part("method", scheme.method),
            None if receiver is None else load_part("architecture", receiver),
            None if objective is None else load_part("objective", objective),
            None if estimator is None else load_part("estimator", estimator),
            load_part("power_limit", scheme.power_limit or scenario.power_limit or "total"),
            estimator is None and "pilots" in scenario.settings and "estimate" not in source.arrays,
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
        """Whether one of the scheme's parts takes this option."""
        trained = name == learned.OPTION and learned.takes_parameters(self.method)
        return trained or self.method.takes_option(name, OFFERED) or self._others_take(name)

    def _others_take(self, name: str) -> bool:
        if self.estimator and self.estimator.takes_option(name, ESTIMATOR_ARGUMENTS):
            return True
        own_goals = (goal for goal in (self.objective, self.limit) if goal and goal.digest)
        return any(goal.takes_option(name, METRIC_ARGUMENTS) for goal in own_goals)

    def for_default_estimator(self, name: str) -> bool:
        """Whether the option is one of the default estimator's, and of no part that the scheme names."""
        return self.runs_default_estimator and name in Part(Refined).fields and not self.takes_option(name)

    def method_options(self, options: dict[str, Any]) -> dict[str, Any]:
        """Those of a scheme's options that are not just for its other parts."""
        return {
            name: value
            for name, value in options.items()
            if self.method.takes_option(name, OFFERED)
            or not (self._others_take(name) or self.for_default_estimator(name))
        }

    def estimator_options(self, options: dict[str, Any]) -> dict[str, Any]:
        """Those of a scheme's options that its estimator may take."""
        return {name: value for name, value in options.items() if self.estimator or self.for_default_estimator(name)}


class Point(NamedTuple):
    """One point of a sweep: a value for every setting, with the defaults and what the source decides."""

    values: dict[str, Any]
    channel: ChannelCase


class Resolved(NamedTuple):
    """A checked case, its traced numbers, and its power. Hardware with no power figure has no watts."""

    case: Case
    numbers: dict[str, float]
    watts: dict[str, float]
    """By device: those of both ends of a link, or of a downlink's transmitter."""
    ends: tuple[float, float]
    """The transmitter's watts, and the receiver's or one user's."""
    data_share: float | None = None
    """The net rate over the rate, if the coherence time is given."""

    @property
    def bandwidth(self) -> float | None:
        """That of a link budget, if there is one."""
        return self.numbers["bandwidth"] if "transmit_power" in self.numbers else None


def _with_options(scheme: Scheme, parts: Parts, options: dict[str, Any], unclaimed: set[str]) -> list[Scheme]:
    """The scheme with those of the study's options that it takes: one for each combination of their values.

    The default estimator takes only `unclaimed` ones, so that `steps` for one scheme's method changes no other scheme.
    """
    taken = {name for name in options if parts.takes_option(name)} | set(filter(parts.for_default_estimator, unclaimed))
    lists = {name: value if isinstance(value, list) else [value] for name, value in options.items()}
    lists = {name: values for name, values in lists.items() if name in taken and name not in scheme.options}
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
    if learned.OPTION in options and learned.takes_parameters(part):
        others = {name: value for name, value in options.items() if name != learned.OPTION}
        return load_parameters(str(options[learned.OPTION]), _method(part, others, settings))
    if unknown := set(options) - set(part.fields):
        raise InputError(
            f"{part.kind.name} has no setting {min(unknown)!r}. It has: {', '.join(part.fields) or 'none'}."
        )
    return part.with_settings(settings | options)


def _hardware(parts: Parts, topology: Topology, settings: dict[str, Any]) -> tuple[Architecture, Architecture | None]:
    """Both ends. The receiver's is `None` unless it differs from what the transmitter's would give it."""
    streams, antennas = topology.streams_each(settings.get("streams", 1)), topology.rx_antennas
    chains = topology.users * streams if topology.has_users else max(4, streams)
    usual = {"rf_chains": min(chains, topology.tx_antennas)} if isinstance(parts.architecture.thing, type) else {}
    tx, part = parts.architecture.with_settings(usual | settings), parts.rx_architecture or parts.architecture
    own = {name.removeprefix("rx_"): value for name, value in settings.items() if name.startswith("rx_")}
    if topology.ends == 1 or not (parts.rx_architecture or own):
        return tx, None
    shared = {name: value for name, value in vars(tx).items() if name in SCHEME_SETTINGS and not SETTINGS[name].traced}
    if parts.rx_architecture and not isinstance(part.thing, type):
        return tx, if_unlike(tx, part.with_settings(own))
    capped = {name: min(shared[name], antennas) for name in ("rf_chains", "delays") if name in shared}
    rx = part.with_settings(shared | settings | capped | own)
    return tx, None if plain_data(rx) == plain_data(parts.architecture.with_settings(usual | settings | capped)) else rx


def _power(case: Case, point: dict[str, Any]) -> tuple[dict[str, float], tuple[float, float]]:
    topology, efficiency = case.channel.topology, point.get("amplifier_efficiency")
    if efficiency is not None and "transmit_power" not in point:
        raise InputError("amplifier_efficiency needs a link budget: give transmit_power.")
    if efficiency is not None and "power_amplifier_power" in point:
        raise InputError("Give amplifier_efficiency or power_amplifier_power, not both.")
    if not (case.architecture.has_power and (case.rx_architecture or case.architecture).has_power):
        return {}, (0.0, 0.0)
    keys: dict[str, Any] = {
        "devices": Devices(**{name: point[f"{name}_power"] for name in DEVICE_NAMES if f"{name}_power" in point}),
        "converter_bits": point.get("converter_bits"),
        "rx_architecture": case.rx_architecture,
        "amplifier_efficiency": efficiency,
        "transmit_power_dbm": point.get("transmit_power"),
    }
    ends = power_by_end(case.architecture, *topology.antennas, **keys)
    watts = power_by_device(case.architecture, *topology.drawing_power, **keys)
    if not sum(watts.values()):
        raise InputError("Every device's power is zero, so energy efficiency has no meaning: set one above zero.")
    return watts, (sum(ends["tx"].values()), sum(ends["rx"].values()))


def _numbers(point: dict[str, Any], parts: Parts) -> dict[str, float]:
    numbers = {
        name: float(value)
        for name, value in point.items()
        if SETTINGS[name].traced and (SETTINGS[name].part != "scheme" or name in parts.settings)
    }
    if parts.objective is None or parts.objective.thing is not Sensing:
        numbers.pop("target_gain", None)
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
    metrics: list[Part]

    @staticmethod
    def of(scenario: Scenario, whole: Scenario | None = None) -> "Setup":
        """Load it. The study's own options move into the schemes that take them, and stay only for its metrics.

        If it is a part of a `whole` scenario, it has that one's channels, whose trained parameters may hold some out.
        """
        source, options = load_source(scenario), scenario.options or {}
        if scenario.split is None and learned.needs_held_out(whole or scenario, source):
            scenario = scenario.model_copy(update={"split": "test"})
        if len(estimators := scenario.estimator or ()) > 1:
            schemes = [new.to_dict() for old in scenario.schemes for new in with_estimators(old, estimators)]
            scenario = Scenario(**scenario.to_dict() | {"estimator": None, "schemes": schemes})
        parts = [Parts.of(one, scenario, source) for one in scenario.schemes]
        metrics = [load_part("metric", one) for one in scenario.metric or ()]
        of_metrics = {
            name: value[0] if isinstance(value, list) and len(value) == 1 else value
            for name, value in options.items()
            if any(one.digest and one.takes_option(name, METRIC_ARGUMENTS) for one in metrics)
        }
        unclaimed = {name for name in options.keys() - of_metrics if not any(one.takes_option(name) for one in parts)}
        for name in unclaimed:
            if not any(one.for_default_estimator(name) for one in parts):
                known = sorted({field for one in parts for field in one.method.fields})
                raise InputError(f"No method here has the option {name!r}. Ours have: {', '.join(known) or 'none'}.")
        spread = [
            (new, one)
            for old, one in zip(scenario.schemes, parts, strict=True)
            for new in _with_options(old, one, options, unclaimed)
        ]
        if options:
            schemes = [new.to_dict() for new, _ in spread]
            scenario = Scenario(**scenario.to_dict() | {"options": of_metrics or None, "schemes": schemes})
        parts = [one for _, one in spread]
        return Setup(scenario, learned.split_source(source, scenario.split), parts, metrics)

    def point(self, given: dict[str, Any]) -> Point:
        """The point with these settings of the scenario, and how its channels are made."""
        scenario, source, values = self.scenario, self.source, filled(given, self.source)
        shapes: dict[str, Any] = {"tx_rows": 1, "rx_rows": 1} | {
            name: value
            for name, value in values.items()
            if SETTINGS[name].part in ("trial", "model") and not SETTINGS[name].traced and name != "antennas"
        }
        if (each := shapes.pop("user_antennas", 1)) > 1:
            shapes["rx_antennas"] = each
        for end in ("tx", "rx"):
            if (antennas := shapes.get(f"{end}_antennas", 1)) % (rows := shapes[f"{end}_rows"]):
                raise InputError(f"{antennas} antennas do not fill {rows} rows: make {end}_rows a divisor of them.")
        if "carrier" in values and "bandwidth" in values:
            Band(values["carrier"], values["bandwidth"], 1)
        reading, gains = scenario.channel, scenario.user_gains
        channel = ChannelCase(
            source.kind,
            shapes,
            source.model,
            source.rank,
            redraw_gains=reading.redraw_gains,
            double=scenario.double,
            normalize=reading.normalize and source.in_delay_domain,
            user_gains=None if source.user_gains else gains,
            training=scenario.split == "train",
            no_squint=bool(scenario.no_squint) or source.no_squint,
            taps=source.taps,
            normalized_estimate=source.former_digest is not None,
            sparse_band=source.sparse_band,
        )
        for name, each_user in (("weights", scenario.weights), ("user_gains", gains)):
            if each_user is not None and len(each_user) != channel.users:
                raise InputError(
                    f"There are {channel.users or 'no'} users and {len(each_user)} {name}: give one for each user."
                )
        if scenario.weights is not None and not any(scenario.weights):
            raise InputError("All weights are zero: at least one user must count.")
        return Point(values, channel)

    def _for_metrics(self, point: Point) -> dict[str, Any]:
        return point.values | ({"targets": self.scenario.targets} if self.scenario.targets else {})

    def asked_metrics(self, point: Point) -> list[Metric | OwnMetric]:
        """Those that the scenario names."""
        return list(asked_metrics(self.metrics, self._for_metrics(point), self.scenario.options or {}))

    def resolve(self, index: int, point: Point | dict[str, Any]) -> Resolved:
        """The scheme at `index`, at a point."""
        scenario, scheme, parts = self.scenario, self.scenario.schemes[index], self.parts[index]
        point = point if isinstance(point, Point) else self.point(point)
        channel, topology, values = point.channel, point.channel.topology, point.values | scheme.settings
        if unused := set(scheme.settings) - parts.settings:
            raise InputError(
                f"{min(unused)} does not apply to {scheme.hardware_name} with {part_name(scheme.method)}: leave it out."
            )
        settings = {name: one for name, one in values.items() if name in SCHEME_SETTINGS and not SETTINGS[name].traced}
        tx, rx = _hardware(parts, topology, settings)
        method = _method(parts.method, parts.method_options(scheme.options), settings)
        objective = objective_for(parts.objective, scenario.targets, values, scheme.options)
        limit = parts.limit.with_settings(scheme.options)
        outline = check_scheme(topology, tx, rx, method, values.get("streams"), objective, limit)
        numbers, estimator = (
            _numbers(values, parts),
            estimator_for(parts.estimator, values, parts.estimator_options(scheme.options), self.source),
        )
        random = channel.source == "random"
        designing = parts.architecture, parts.method, parts.rx_architecture, parts.objective, parts.limit
        metric_classes = [part for part in self.metrics if part.kind is not Program]
        case = Case(
            channel=channel,
            architecture=tx,
            rx_architecture=rx,
            method=method,
            streams=outline.streams,
            weights=scenario.weights,
            traced=tuple(numbers),
            project=bool(scenario.project) and not is_ours(method),
            own=tuple(part for part in (*designing, *metric_classes) if part and part.digest),
            modes=channel.model_with(numbers).rays_per_link if random else values.get("paths", channel.rank),
            metrics=all_metrics(self.asked_metrics(point), topology, objective, self._for_metrics(point)),
            objective=objective,
            limit=limit,
            pilots=None if estimator is None else values["pilots"],
            estimator=estimator,
            estimator_part=parts.estimator if parts.estimator and parts.estimator.digest else None,
        )
        return Resolved(case, numbers, *_power(case, values), share_for_data(values, topology.users))
