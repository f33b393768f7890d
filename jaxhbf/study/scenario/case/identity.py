"""How a case is told from another: in stored chunks, among compiled programs, and in other processes."""

import dataclasses
import functools
import hashlib
import json
import pickle
from typing import Any

import cloudpickle

from jaxhbf.study.scenario import code, resident
from jaxhbf.study.scenario.description import changed_fields, plain_data
from jaxhbf.study.scenario.parts import Part
from jaxhbf.study.scenario.program import Program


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


class Static:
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
        return isinstance(other, Static) and (self.identity, self.code) == (other.identity, other.code)

    def __reduce__(self) -> tuple:
        # A class from a user's file can be unpickled only once that file has run.
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}  # pyright: ignore
        snapshots = [part.snapshot for part in self.parts if part.snapshot]
        return _unpickled, (type(self), snapshots, cloudpickle.dumps(fields), residents(self.parts))
