"""A scheme at one point of a sweep, split into what sets shapes and what is only numbers."""

import dataclasses
import functools
import hashlib
import json
import pickle
from typing import Any

import cloudpickle
import jax.numpy as jnp

from jaxhbf.channel.arrays import AntennaArray, upa
from jaxhbf.channel.band import Band
from jaxhbf.channel.models.paper import Paper
from jaxhbf.hardware.architecture import Architecture
from jaxhbf.methods.method import Method
from jaxhbf.methods.outside.outside import Outside
from jaxhbf.study.scenario import code
from jaxhbf.study.scenario.description import changed_fields, plain_data
from jaxhbf.study.scenario.parts import Part
from jaxhbf.study.scenario.program import Program
from jaxhbf.study.scenario.settings import SCHEME_SETTINGS, SETTINGS


def _essence(value: Any) -> Any:
    """Our own classes leave out their defaults, so that a later release can give them more fields."""
    if dataclasses.is_dataclass(value) and type(value).__module__.startswith("jaxhbf."):
        return {"name": getattr(value, "name", None)} | changed_fields(value)
    return plain_data(value)


def _unpickled(kind: type, snapshots: list[code.Snapshot], fields: bytes) -> Any:
    for snapshot in snapshots:
        code.load_module(snapshot)
    return kind(**pickle.loads(fields))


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
        return _unpickled, (type(self), snapshots, cloudpickle.dumps(fields))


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

    def described(self) -> dict[str, Any]:
        model = None if self.model is None or self.model.thing is Paper else self.model.thing
        rest = {name: getattr(self, name) for name in ("source", "rank", "redraw_gains", "double", "normalize")}
        return self.shapes | rest | {"model": getattr(model, "__name__", model)}

    @property
    def parts(self) -> tuple[Part, ...]:
        return () if self.model is None else (self.model,)

    @property
    def rows(self) -> int:
        """Those of H."""
        return self.shapes.get("rx_antennas", 1) * self.shapes.get("users", 1)

    @property
    def users_with_arrays(self) -> int | None:
        """Their number, if this is such a downlink."""
        return self.shapes.get("users") if "rx_antennas" in self.shapes else None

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
    return band, array("tx"), array("rx") if "rx_antennas" in shapes else None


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

    def described(self) -> dict[str, Any]:
        names = ("architecture", "rx_architecture", "method", "streams", "weights", "traced", "project")
        return self.channel.described() | {name: getattr(self, name) for name in names}

    @property
    def parts(self) -> tuple[Part, ...]:
        return (*self.own, *self.channel.parts)

    @property
    def programs(self) -> list[Program]:
        """The plain functions that a trial calls."""
        return [part.thing for part in self.parts if part.kind is Program]

    @property
    def users(self) -> int | None:
        """Those of a downlink."""
        return self.channel.shapes.get("users")

    @property
    def scheme_settings(self) -> dict[str, Any]:
        """The numeric settings of the architecture and the method, with their defaults."""
        found = vars(self.architecture) | vars(self.method) | {"streams": self.streams}
        found |= {f"rx_{name}": value for name, value in vars(self.rx_architecture or object).items()}
        if self.architecture.name == "digital":
            del found["rf_chains"]
        return {name: found[name] for name in SCHEME_SETTINGS if found.get(name) is not None}

    def takes(self, setting: str) -> bool:
        """Whether one of the `SCHEME_SETTINGS` applies."""
        receiver = vars(self.rx_architecture or self.architecture) if "rx_antennas" in self.channel.shapes else ()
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
        full, entries = min(antennas, rows or 1), shapes["subcarriers"] * antennas * self.channel.rows
        dense = self.modes is None or (self.modes >= full and not self.channel.shapes.get("paths"))
        width = max(chains, 0 if dense or self.modes is None else self.modes) * ((self.users or 0) + 1)
        lines = getattr(self.architecture, "delays", 0) * chains
        # The 160 bytes per entry allow for twenty complex temporaries.
        total = 160 * shapes["subcarriers"] * (antennas + rows) * width + 16 * antennas * lines**2
        if dense or self.channel.source == "dense" or "estimate_error" in self.traced:
            total += 160 * entries
        elif isinstance(self.method, Outside) or (
            "converter_bits" in self.traced and self.architecture.name == "digital"
        ):
            total += 64 * entries
        return total * (2 if self.channel.double else 1)
