"""The adapter for a user's plain function, whether it is a method, an estimator, a model, a metric or an objective."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from jaxhbf.numerics.errors import InputError

Recipes = Mapping[str, Callable[..., Any]]
"""The arguments that a kind of function may name, each with how its value follows from the context of a call."""


def name_of(function: Any) -> str:
    """A callable's name, through `functools.partial`."""
    function = getattr(function, "func", function)
    return getattr(function, "__name__", type(function).__name__)


def parameters_of(function: Callable, label: str) -> list[inspect.Parameter]:
    """Those of its signature."""
    try:
        return list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        raise InputError(f"{label} does not say which arguments it takes: wrap it in a Python function.") from None


class Adapter:
    """Gives a function the arguments that it names: some of the `offered` ones, its `options`, and `options` itself.

    A function with `**rest` gets them all. One that needs any other is refused at once.
    """

    def __init__(
        self,
        function: Callable,
        offered: Recipes,
        options: Mapping[str, Any] | None = None,
        *,
        takes_options: bool = True,
    ) -> None:
        self.function, self.name = function, name_of(function)
        self.offered, self.options = offered, dict(options or {})
        self.names = [name for name in self._checked_names() if takes_options or name != "options"]

    def _checked_names(self) -> list[str]:
        parameters, known = parameters_of(self.function, self.name), [*self.offered, *self.options, "options"]
        named = [one for one in parameters if one.kind in (one.POSITIONAL_OR_KEYWORD, one.KEYWORD_ONLY)]
        for one in parameters:
            needed = one.default is one.empty and one.kind not in (one.VAR_KEYWORD, one.VAR_POSITIONAL)
            if needed and (one.name not in known or one not in named):
                raise InputError(
                    f"{self.name} takes the argument {one.name!r}, which jaxhbf cannot supply. A function may name: "
                    f"{', '.join(self.offered)}, options. Give any other a default, or a value with --option "
                    f"{one.name}=VALUE."
                )
        if clash := set(self.options) & set(self.offered):
            raise InputError(f"{min(clash)} is a setting of the scheme, and cannot be an option of {self.name}.")
        if any(one.kind is one.VAR_KEYWORD for one in parameters):
            return known
        taken = [one.name for one in named if one.name in known]
        if "options" not in taken and (unused := set(self.options) - set(taken)):
            raise InputError(f"{self.name} has no argument {min(unused)!r}, so it cannot take that option.")
        return taken

    def keywords(self, *context: Any) -> dict[str, Any]:
        """What to call the function with. Only the values that it names are computed."""
        given = self.options | {"options": dict(self.options)}
        return {name: given[name] if name in given else self.offered[name](*context) for name in self.names}

    def __call__(self, *context: Any) -> Any:
        """Call it in this process."""
        return self.function(**self.keywords(*context))
