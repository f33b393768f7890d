"""The error for a user's mistake, and those checks that need no JAX."""

import numbers
from typing import Any


class InputError(ValueError):
    """A mistake in what the user passed. The message names the cause and the remedy."""


def whole(name: str, value: Any, least: int = 1) -> int:
    """`value` as a whole number of at least `least`."""
    if getattr(value, "size", None) == 1:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not float(value).is_integer():
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    if int(float(value)) < least:
        raise InputError(f"{name} must be at least {least}, not {value}.")
    return int(float(value))


def instance(name: str, value: Any, kind: Any, example: str) -> None:
    """Refuse a value of another type, such as a class or a name in place of an object."""
    if not isinstance(value, kind):
        found = f"the class {value.__name__}" if isinstance(value, type) else f"{value!r:.40}"
        raise InputError(f"{name} must be like {example}, not {found}.")
