"""Calling a user's function with the arguments that it names."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from jaxhbf.numerics.errors import InputError


def name_of(function: Any) -> str:
    """A callable's name, through `functools.partial`."""
    function = getattr(function, "func", function)
    return getattr(function, "__name__", type(function).__name__)


def named_arguments(
    function: Callable, label: str, offered: Mapping[str, Any], options: Mapping[str, Any]
) -> list[str]:
    """Which of the `offered` names, the `options` and `options` itself the function takes. `**rest` takes them all."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        raise InputError(f"{label} does not say which arguments it takes: wrap it in a Python function.") from None
    known = [*offered, *options, "options"]
    named = [one for one in parameters if one.kind in (one.POSITIONAL_OR_KEYWORD, one.KEYWORD_ONLY)]
    for one in parameters:
        needed = one.default is one.empty and one.kind not in (one.VAR_KEYWORD, one.VAR_POSITIONAL)
        if needed and (one.name not in known or one not in named):
            raise InputError(
                f"{label} takes the argument {one.name!r}, which jaxhbf cannot supply. A function may name: "
                f"{', '.join(offered)}, options. Give any other a default, or a value with --option {one.name}=VALUE."
            )
    if clash := set(options) & set(offered):
        raise InputError(f"{min(clash)} is a setting of the scheme, and cannot be an option of {label}.")
    if any(one.kind is one.VAR_KEYWORD for one in parameters):
        return known
    taken = [one.name for one in named if one.name in known]
    if "options" not in taken and (unused := set(options) - set(taken)):
        raise InputError(f"{label} has no argument {min(unused)!r}, so it cannot take that option.")
    return taken
