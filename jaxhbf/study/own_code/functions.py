"""A user's plain function, in a form that another process or machine can run."""

import contextlib
import functools
import inspect
import pickle
import re
import shutil
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import cloudpickle

from jaxhbf.numerics.arguments import name_of, parameters_of
from jaxhbf.numerics.errors import InputError
from jaxhbf.study.own_code.files import Snapshot, is_library, short_reference, split_reference
from jaxhbf.study.own_code.fingerprint import fingerprint


@dataclass(frozen=True, eq=False)
class UserFunction:
    """A function in a Python or MATLAB file, or a pickled one. It has the function's name and signature."""

    label: str
    signature: inspect.Signature
    digest: str
    snapshot: Snapshot | None = None
    attribute: str = ""
    pickled: bytes | None = field(default=None, repr=False)
    here: Callable | None = field(default=None, repr=False)
    """The function itself, if it was given as an object. It never leaves this process."""

    def __post_init__(self) -> None:
        vars(self).update(__name__=self.label, __signature__=self.signature)

    @property
    def matlab(self) -> bool:
        """Whether it runs in MATLAB or Octave."""
        return self.snapshot is not None and not self.attribute

    @property
    def travels(self) -> bool:
        """Whether another process can run it."""
        return self.snapshot is not None or self.pickled is not None

    def __call__(self, **arguments: Any) -> Any:
        assert self.here is not None
        return self.here(**arguments)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"here": None}


def _signature(function: Callable, label: str) -> inspect.Signature:
    """Without defaults' values and annotations, which could need the user's code to be unpickled."""
    parameters = parameters_of(function, label)
    return inspect.Signature(
        [
            one.replace(annotation=one.empty, default=one.empty if one.default is one.empty else None)
            for one in parameters
        ]
    )


def by_value(thing: Any) -> bytes:
    """A pickle that needs none of the user's own modules, and so holds their present values."""
    with contextlib.ExitStack() as stack:
        function = getattr(thing, "func", thing)
        modules = [sys.modules.get(getattr(function, "__module__", "")), *getattr(function, "__globals__", {}).values()]
        for module in filter(inspect.ismodule, modules):
            name = module.__name__
            if name in sys.modules and not (is_library(name) or name in cloudpickle.list_registry_pickle_by_value()):
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        # For a function of no module, pickle asks every module, and some warn when they are asked.
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            return cloudpickle.dumps(thing)


def of_function(function: Callable) -> UserFunction:
    """A function that was given as an object."""
    try:
        pickled = by_value(function)
    except (pickle.PicklingError, TypeError, ValueError, AttributeError):
        pickled = None
    name = name_of(function)
    return UserFunction(name, _signature(function, name), fingerprint(function), pickled=pickled, here=function)


def of_python_file(reference: str, function: Callable, snapshot: Snapshot) -> UserFunction:
    """A function that `load_reference` found."""
    name = short_reference(reference)
    return UserFunction(name, _signature(function, name), snapshot.digest, snapshot, split_reference(reference)[1])


@functools.cache
def interpreter() -> str | None:
    """MATLAB or else Octave, if one is on the search path. On Windows, MATLAB cannot be driven."""
    names = ("octave-cli", "octave") if sys.platform == "win32" else ("matlab", "octave-cli", "octave")
    return next(filter(None, map(shutil.which, names)), None)


def require_interpreter(name: str) -> str:
    """The `interpreter` for the file of this name."""
    if command := interpreter():
        return command
    cause = "needs MATLAB or Octave, and neither matlab nor octave is on the PATH. Install one"
    if sys.platform == "win32":
        cause = (
            "needs Octave on Windows, where MATLAB does not read the standard input that jaxhbf drives it by. "
            "Put octave on the PATH"
        )
    raise InputError(f"{name} {cause}, or use `jaxhbf export` and `jaxhbf score`.")


def of_matlab_file(reference: str) -> UserFunction:
    """A MATLAB function, which is given every argument."""
    path = split_reference(reference)[0]
    snapshot = Snapshot.of(path)
    if not re.fullmatch(r"[A-Za-z]\w{0,62}", path.stem, re.ASCII):
        raise InputError(f"{path.name} cannot be called in MATLAB: name it with a letter, then letters, digits or _.")
    if not re.search(rb"(?m)^(\xef\xbb\xbf)?\s*function\b", snapshot.files[0][1]):
        raise InputError(f"{path.name} is a script. Begin it with the line: function design = {path.stem}(problem)")
    require_interpreter(path.name)
    everything = inspect.Signature([inspect.Parameter("problem", inspect.Parameter.VAR_KEYWORD)])
    return UserFunction(path.name, everything, snapshot.digest, snapshot)
