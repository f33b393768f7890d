"""A scenario's architectures, methods and channel model, from their names, their files or the objects given."""

import dataclasses
import inspect
from collections.abc import Container
from typing import Any, NamedTuple

from jaxhbf.channel.models.catalogue import MODELS
from jaxhbf.channel.models.model import ChannelModel
from jaxhbf.estimation.catalogue import ESTIMATORS
from jaxhbf.estimation.estimator import Estimator
from jaxhbf.goals.catalogue import LIMITS, OBJECTIVES
from jaxhbf.goals.limits import PowerLimit
from jaxhbf.goals.objectives import Objective
from jaxhbf.goals.own import OwnObjective
from jaxhbf.hardware.architecture import Architecture
from jaxhbf.methods.catalogue import ARCHITECTURES, METHODS
from jaxhbf.methods.method import Method
from jaxhbf.metrics.catalogue import METRICS
from jaxhbf.metrics.metric import Metric
from jaxhbf.numerics.errors import InputError
from jaxhbf.study.scenario import code, program, resident
from jaxhbf.study.scenario.fingerprint import fingerprint
from jaxhbf.study.scenario.program import Program

KINDS: dict[str, tuple[type, dict[str, Any]]] = {
    "architecture": (Architecture, ARCHITECTURES),
    "method": (Method, METHODS),
    "model": (ChannelModel, MODELS),
    "metric": (Metric, METRICS),
    "objective": (Objective, OBJECTIVES),
    "estimator": (Estimator, ESTIMATORS),
    "power_limit": (PowerLimit, LIMITS),
}
"""Each part's interface and catalogue."""
PART_KEYS = (*KINDS, "rx_architecture")
"""The keys of a scenario or a scheme that can name the user's code."""
ONLY_CLASSES = ("architecture", "power_limit")
"""The parts that cannot be a plain function."""


class Part(NamedTuple):
    """A class, an object whose fields are the defaults, or a `Program`.

    `digest` stands for the user's code, and is empty for ours. `snapshot` has the file of a class.
    """

    thing: Any
    digest: str = ""
    snapshot: code.Snapshot | None = None

    @property
    def kind(self) -> Any:
        """Its class."""
        return self.thing if isinstance(self.thing, type) else type(self.thing)

    @property
    def source(self) -> code.Snapshot | None:
        """The files of a class or a function that was named by its file."""
        return self.thing.snapshot if self.kind is Program else self.snapshot

    @property
    def fields(self) -> list[str]:
        """The names of its settings. A program has none."""
        return [] if self.kind is Program else [field.name for field in dataclasses.fields(self.kind) if field.init]

    def takes_option(self, name: str, offered: Container[str]) -> bool:
        """Whether it has a setting or an argument of that name, or takes any. What is `offered` is not an option."""
        if self.kind not in (Program, OwnObjective):
            return name in self.fields
        named = inspect.signature(getattr(self.thing, "function", self.thing)).parameters
        takes_any = "options" in named or any(one.kind is one.VAR_KEYWORD for one in named.values())
        return name not in offered and (name in named or takes_any)

    def with_settings(self, values: dict[str, Any]) -> Any:
        """The object, with those of `values` that it has fields for."""
        own = {name: value for name, value in values.items() if name in self.fields}
        if self.digest:
            resident.add_named(self.digest, own.values())
        if not isinstance(self.thing, type):
            return dataclasses.replace(self.thing, **own) if own else self.thing
        try:
            with resident.running(filter(None, [self.digest])):
                return self.thing(**own)
        except TypeError as error:
            raise InputError(f"{self.thing.__name__} cannot be made from a name alone: {error}.") from None


def load_part(role: str, given: Any) -> Part:
    """The architecture, method or model that a scenario gives. This runs a file that it names."""
    interface, catalogue = KINDS[role]
    if isinstance(given, interface):
        if type(given) in catalogue.values():
            return Part(given)
        resident.renew(digest := fingerprint(given))
        return Part(given, digest)
    if isinstance(given, str) and not code.names_code(given):
        return Part(catalogue[given])
    # An objective is traced into the search, so unlike other plain functions it runs in this process.
    if not isinstance(given, str) and role == "objective":
        resident.renew(digest := fingerprint(given))
        return Part(OwnObjective(given), digest)
    if not isinstance(given, str):
        found = program.of_function(given)
        resident.renew(found.digest)
    elif role in ("method", "estimator") and code.split(given)[0].suffix.lower() == ".m":
        found = program.of_matlab_file(given)
    else:
        thing, snapshot = code.load(given)
        if isinstance(thing, interface) or (isinstance(thing, type) and issubclass(thing, interface)):
            return Part(thing, snapshot.digest, snapshot)
        if role in ONLY_CLASSES or isinstance(thing, type):
            function = "" if role in ONLY_CLASSES else "a function or "
            raise InputError(f"{given} must be {function}a subclass of jaxhbf.{interface.__name__}.")
        if role == "objective":
            return Part(OwnObjective(thing), snapshot.digest, snapshot)
        found = program.of_python_file(given, thing, snapshot)
    return Part(found, found.digest)
