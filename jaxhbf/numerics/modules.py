"""What the modules that users subclass or configure have in common: a name, and counts with a limit."""

import dataclasses
from typing import Any, ClassVar

import equinox as eqx

from jaxhbf.numerics import checks

MOST_STEPS = 10**7
"""A solver has room for its objective at every step."""
MOST_OVERSAMPLING = 256


class Named(eqx.Module):
    """A module whose `name` is that of its class, unless the class gives another."""

    name: ClassVar[str]

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if "name" not in vars(cls):
            cls.name = cls.__name__


def count_field(default: int | None, most: int = MOST_STEPS) -> Any:
    """A field for a count with a limit, such as one that sets the size of an array."""
    return eqx.field(static=True, default=default, kw_only=True, metadata={"most": most})


def checked_count(module: eqx.Module, field: dataclasses.Field) -> int:
    """A field's value as a whole number of at least 1, within the limit of a `count_field`."""
    value = checks.count(field.name, getattr(module, field.name))
    if value > (most := field.metadata.get("most", value)):
        raise checks.InputError(f"{field.name} must be at most {most:,}, not {value:,}.")
    return value
