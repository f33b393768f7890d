"""A scheme at one point of a sweep, split into what sets shapes and what is only numbers."""

import dataclasses
import functools
import hashlib
import json
import math
import pickle
from typing import Any

import cloudpickle
import jax.numpy as jnp

from jaxhbf.channel.arrays import AntennaArray, upa
from jaxhbf.channel.band import Band
from jaxhbf.channel.models.paper import Paper
from jaxhbf.estimation.estimator import Estimator
from jaxhbf.estimation.pursuit import Pursuit
from jaxhbf.goals.limits import PowerLimit, TotalPower
from jaxhbf.goals.objectives import Objective, SumRate
from jaxhbf.hardware.architecture import Architecture
from jaxhbf.hardware.digital import Digital
from jaxhbf.methods.method import Method
from jaxhbf.methods.outside.outside import Outside
from jaxhbf.metrics.metric import Metric
from jaxhbf.study.scenario import code, resident
from jaxhbf.study.scenario.description import changed_fields, plain_data
from jaxhbf.study.scenario.parts import Part
from jaxhbf.study.scenario.program import Program
from jaxhbf.study.scenario.questions.metrics import OwnMetric
from jaxhbf.study.scenario.settings import SCHEME_SETTINGS, SETTINGS
from jaxhbf.topology.catalogue import topology_for
from jaxhbf.topology.topology import Topology


def _essence(value: Any) -> Any:
    """Our own classes leave out their defaults, so that a later release can give them more fields."""
    if dataclasses.is_dataclass(value) and type(value).__module__.startswith("jaxhbf."):
        return {"name": getattr(value, "name", None)} | changed_fields(value)
    return plain_data(value)


def _unpickled(kind: type, snapshots: list[code.Snapshot], fields: bytes, owners: list[str]) -> Any:
    for snapshot in snapshots:
        code.load_module(snapshot)
    for owner in set(owners) - {snapshot.digest for snapshot in snapshots}:
        resident.renew(owner)
    return kind(**pickle.loads(fields))


def residents(parts: tuple[Part, ...]) -> list[str]:
    """The digests of the user's classes among some parts. They run in this process."""
    return [part.digest for part in parts if part.digest and part.kind is not Program]


class _Static:
    """What a compiled function is specific to. Two are equal if they would give the same numbers."""

    def described(self) -> dict[str, Any]:
        """Its fields by name."""
        raise NotImplementedError

    @property
    def parts(self) -> tuple[Part, ...]:
        """What may be the user's own code."""
        raise NotImplementedError

    @functools.cached_property
    def identity(self) -> str:
        """A name for its saved chunks. A field that is `None` or false has no part in it."""
        kept = {name: _essence(one) for name, one in self.described().items() if one is not None and one is not False}
        return hashlib.sha256(json.dumps(kept, sort_keys=True).encode()).hexdigest()[:16]

    @functools.cached_property
    def code(self) -> str:
        """A digest of the user's own code in it, or empty. A chunk of other code is computed again."""
        return "".join(part.digest for part in self.parts)

    def __hash__(self) -> int:
        return hash((self.identity, self.code))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Static) and (self.identity, self.code) == (other.identity, other.code)

    def __reduce__(self) -> tuple:
        # A class from a user's file can be unpickled only once that file has run.
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}  # pyright: ignore
        snapshots = [part.snapshot for part in self.parts if part.snapshot]
        return _unpickled, (type(self), snapshots, cloudpickle.dumps(fields), residents(self.parts))


@dataclasses.dataclass(frozen=True, eq=False)
class ChannelCase(_Static):
    """How a trial's channel is made. `shapes` has the settings that are not traced, by name."""

    source: str
    shapes: dict[str, Any]
    model: Part | None
    rank: int | None
    redraw_gains: bool
    double: bool
    normalize: bool
    """For matrices per path: scale the channel to unit mean power once it is on the band."""
    user_gains: tuple[float, ...] | None
    training: bool = False
    """Its trials are numbered past those of any study, and so have other keys whatever the seed."""

    def described(self) -> dict[str, Any]:
        model = None if self.model is None or self.model.thing is Paper else self.model.thing
        names = ("source", "rank", "redraw_gains", "double", "normalize", "user_gains")
        rest = {name: getattr(self, name) for name in names}
        return self.shapes | rest | {"model": getattr(model, "__name__", model)}

    @property
    def parts(self) -> tuple[Part, ...]:
        return () if self.model is None else (self.model,)

    @property
    def users(self) -> int | None:
        """The number of users as a channel model takes it, which is `None` for a link."""
        return self.shapes.get("users")

    @property
    def topology(self) -> Topology:
        """Who talks to whom."""
        return topology_for(self.shapes["tx_antennas"], self.shapes.get("rx_antennas"), self.users)

    def model_with(self, numbers: dict[str, Any]) -> Any:
        """The model in JAX, with its settings."""
        assert self.model is not None
        values = {name: value for name, value in (self.shapes | numbers).items() if name in self.model.fields}
        values = {name: SETTINGS[name].in_python(value) for name, value in values.items()}
        return self.model.with_settings(values | ({"redraw_gains": True} if self.redraw_gains else {}))


def geometry(case: ChannelCase, numbers: dict[str, Any]) -> tuple[Band | None, AntennaArray, AntennaArray | None]:
    """The band, if it is known, and the arrays."""
    shapes, known = case.shapes, "carrier" in numbers and "bandwidth" in numbers

    def array(end: str) -> AntennaArray:
        turns = jnp.radians(jnp.array([numbers.get(f"{end}_{turn}", 0.0) for turn in ("yaw", "pitch", "roll")]))
        return upa(
            shapes[f"{end}_rows"],
            shapes[f"{end}_antennas"] // shapes[f"{end}_rows"],
            numbers.get("spacing", 0.5),
            orientation=turns,
            centered=case.source == "paths" or "distance" in numbers,
            element=shapes.get(f"{end}_element", shapes.get("element", "isotropic")),
        )

    band = Band(numbers["carrier"], numbers["bandwidth"], shapes["subcarriers"]) if known else None
    return band, array("tx"), array("rx") if case.topology.ends > 1 else None


@dataclasses.dataclass(frozen=True, eq=False)
class SoundingCase(_Static):
    """Pilots through some hardware. All schemes on that hardware share it."""

    channel: ChannelCase
    architecture: Architecture
    rx_architecture: Architecture | None
    pilots: int
    own: tuple[Part, ...]

    def described(self) -> dict[str, Any]:
        names = ("architecture", "rx_architecture", "pilots")
        return self.channel.described() | {name: getattr(self, name) for name in names}

    @property
    def parts(self) -> tuple[Part, ...]:
        return tuple(part for part in self.own if issubclass(part.kind, Architecture))


@dataclasses.dataclass(frozen=True, eq=False)
class EstimationCase(_Static):
    """An estimator in JAX, with its code if it is the user's."""

    estimator: Estimator
    part: Part | None

    def described(self) -> dict[str, Any]:
        return {"estimator": self.estimator}

    @property
    def parts(self) -> tuple[Part, ...]:
        return () if self.part is None else (self.part,)


@dataclasses.dataclass(frozen=True, eq=False)
class Case(_Static):
    """A scheme on a channel. `traced` names the numbers that it takes."""

    channel: ChannelCase
    architecture: Architecture
    rx_architecture: Architecture | None
    """The receiver's, if it is not what the transmitter's gives."""
    method: Method
    streams: int
    weights: tuple[float, ...] | None
    traced: tuple[str, ...]
    project: bool
    own: tuple[Part, ...]
    modes: int | None
    """A bound on the channel's rank, if it has one below its size."""
    metrics: tuple[Metric | OwnMetric, ...]
    """They change no design, so they have no part in its identity."""
    objective: Objective
    limit: PowerLimit
    pilots: int | None
    estimator: Estimator | dict[str, Any] | None
    """Of a plain function, its name and its options."""
    estimator_part: Part | None
    """The user's code of the estimator."""

    @functools.cached_property
    def for_design(self) -> "Case":
        """Without how the channel is learnt, so that estimators and numbers of pilots share one compiled design."""
        return dataclasses.replace(self, pilots=None, estimator=None, estimator_part=None) if self.pilots else self

    @functools.cached_property
    def sounding(self) -> "SoundingCase":
        """What its pilots depend on."""
        assert self.pilots is not None
        return SoundingCase(self.channel, self.architecture, self.rx_architecture, self.pilots, self.own)

    @functools.cached_property
    def estimation(self) -> "EstimationCase":
        """What its estimate depends on, beside the pilots."""
        assert isinstance(self.estimator, Estimator)
        return EstimationCase(self.estimator, self.estimator_part)

    def described(self) -> dict[str, Any]:
        names = ("architecture", "rx_architecture", "method", "streams", "weights", "traced", "project")
        names += ("pilots", "estimator")
        goals = {"objective": self.objective, "limit": self.limit}
        goals = {name: goal for name, goal in goals.items() if not isinstance(goal, SumRate | TotalPower)}
        return self.channel.described() | {name: getattr(self, name) for name in names} | goals

    @property
    def parts(self) -> tuple[Part, ...]:
        return (*self.own, *self.channel.parts, *filter(None, [self.estimator_part]))

    @property
    def programs(self) -> list[Program]:
        """The plain functions that a trial calls."""
        of_metrics = [metric.program for metric in self.metrics if isinstance(metric, OwnMetric)]
        return [part.thing for part in self.parts if part.kind is Program] + of_metrics

    @property
    def architectures(self) -> list[Architecture]:
        """The hardware of each end that has any."""
        return [self.architecture, self.rx_architecture or self.architecture][: self.channel.topology.ends]

    @property
    def scheme_settings(self) -> dict[str, Any]:
        """The numeric settings of the architecture and the method, with their defaults."""
        found = vars(self.architecture) | vars(self.method) | {"streams": self.streams}
        found |= {f"rx_{name}": value for name, value in vars(self.rx_architecture or object).items()}
        if isinstance(self.architecture, Digital):
            del found["rf_chains"]
        return {name: found[name] for name in SCHEME_SETTINGS if found.get(name) is not None}

    def takes(self, setting: str) -> bool:
        """Whether one of the `SCHEME_SETTINGS` applies."""
        receiver = [name for hardware in self.architectures[1:] for name in vars(hardware)]
        return setting in {
            "streams",
            *vars(self.architecture),
            *vars(self.method),
            *receiver,
            *(f"rx_{one}" for one in receiver),
        }

    @property
    def working_bytes(self) -> int:
        """A generous estimate of the memory that one design takes."""
        shapes, chains = self.channel.shapes, self.architecture.rf_chains
        antennas, rows = shapes["tx_antennas"], shapes.get("rx_antennas", 0)
        full, entries = min(antennas, rows or 1), shapes["subcarriers"] * antennas * self.channel.topology.rows
        dense = self.modes is None or (self.modes >= full and not self.channel.shapes.get("paths"))
        width = max(chains, 0 if dense or self.modes is None else self.modes) * ((self.channel.users or 0) + 1)
        lines = getattr(self.architecture, "delays", 0) * chains
        # The 160 bytes per entry allow for twenty complex temporaries.
        total = 160 * shapes["subcarriers"] * (antennas + rows) * width + 16 * antennas * lines**2
        if self.pilots:
            # The noise at every antenna, and each direction of the grid as every chain hears it in every symbol.
            heard = max(antennas, rows) if isinstance(self.architecture, Digital) else self.pilots * chains
            searched = min(getattr(self.estimator, "searched_subcarriers", math.inf), shapes["subcarriers"])
            total += 64 * max(antennas, rows) * (shapes["subcarriers"] * self.pilots + int(searched) * heard)
            dense = dense or not isinstance(self.estimator, Pursuit)
        if dense or self.channel.source == "dense" or "estimate_error" in self.traced:
            total += 160 * entries
        elif isinstance(self.method, Outside) or (
            "converter_bits" in self.traced and isinstance(self.architecture, Digital)
        ):
            total += 64 * entries
        return total * (2 if self.channel.double else 1)
