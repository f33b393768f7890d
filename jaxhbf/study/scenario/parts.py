"""A scenario's architectures, methods and channel model, from their names, their files or the objects given."""

import dataclasses
from typing import Any, NamedTuple

from jaxhbf.channel.models.catalogue import MODELS
from jaxhbf.channel.models.model import ChannelModel
from jaxhbf.hardware.architecture import Architecture
from jaxhbf.methods.catalogue import ARCHITECTURES, METHODS
from jaxhbf.methods.method import Method
from jaxhbf.numerics.errors import InputError
from jaxhbf.study.scenario import code, program
from jaxhbf.study.scenario.fingerprint import fingerprint
from jaxhbf.study.scenario.program import Program

KINDS: dict[str, tuple[type, dict[str, Any]]] = {
    "architecture": (Architecture, ARCHITECTURES),
    "method": (Method, METHODS),
    "model": (ChannelModel, MODELS),
}
"""Each part's interface and catalogue."""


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
    def fields(self) -> list[str]:
        """The names of its settings. A program has none."""
        return [] if self.kind is Program else [field.name for field in dataclasses.fields(self.kind) if field.init]

    def with_settings(self, values: dict[str, Any]) -> Any:
        """The object, with those of `values` that it has fields for."""
        own = {name: value for name, value in values.items() if name in self.fields}
        if not isinstance(self.thing, type):
            return dataclasses.replace(self.thing, **own) if own else self.thing
        try:
            return self.thing(**own)
        except TypeError as error:
            raise InputError(f"{self.thing.__name__} cannot be made from a name alone: {error}.") from None


def load_part(role: str, given: Any) -> Part:
    """The architecture, method or model that a scenario gives. This runs a file that it names."""
    interface, catalogue = KINDS[role]
    if isinstance(given, interface):
        return Part(given, "" if type(given) in catalogue.values() else fingerprint(given))
    if isinstance(given, str) and not code.names_code(given):
        return Part(catalogue[given])
    if not isinstance(given, str):
        found = program.of_function(given)
    elif role == "method" and code.split(given)[0].suffix.lower() == ".m":
        found = program.of_matlab_file(given)
    else:
        thing, snapshot = code.load(given)
        if isinstance(thing, interface) or (isinstance(thing, type) and issubclass(thing, interface)):
            return Part(thing, snapshot.digest, snapshot)
        if role == "architecture" or isinstance(thing, type):
            function = "" if role == "architecture" else "a function or "
            raise InputError(f"{given} must be {function}a subclass of jaxhbf.{interface.__name__}.")
        found = program.of_python_file(given, thing, snapshot)
    return Part(found, found.digest)
