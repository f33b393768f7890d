"""What the source of a Python function or class tells: a digest of it and of what it uses, and the files it names."""

import dis
import functools
import hashlib
import importlib.machinery
import inspect
import itertools
import os
import pickle
import types
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import cloudpickle

from jaxhbf.study.own_code.files import Snapshot, imported_files, is_library
from jaxhbf.study.own_code.reads import READ_IN_C, digest_of, is_installed, quoted


def _code(code: types.CodeType) -> Iterator[Any]:
    """Without line numbers, so that an edit elsewhere in a script does not count."""
    yield from (code.co_code, code.co_names, code.co_varnames)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _code(constant)
        else:
            yield sorted(map(repr, constant)) if isinstance(constant, frozenset) else constant


def _names(code: types.CodeType) -> list[str]:
    inner = (name for one in code.co_consts if isinstance(one, types.CodeType) for name in _names(one))
    return [*code.co_names, *inner]


def _file_digest(file: str | None) -> str | None:
    if file and file.endswith(".py") and Path(file).stat().st_size:
        return Snapshot.of(Path(file)).digest_from(Path.cwd())
    return None


def _imported_files(code: types.CodeType) -> Iterator[str]:
    """The user's files that a function's body imports. If one is loaded already, the call will not open it."""
    names = [step.argval for step in dis.get_instructions(code) if step.opname == "IMPORT_NAME"]
    if {"import_module", "__import__"} & set(code.co_names):
        names += [constant for constant in code.co_consts if isinstance(constant, str)]
    for package in (name.partition(".")[0] for name in names):
        spec = importlib.machinery.PathFinder.find_spec(package) if package.isidentifier() else None
        if spec and spec.origin and not is_installed(spec.origin):
            yield spec.origin


def _named_by(function: types.FunctionType) -> list[Any]:
    """The globals that a function names, and the attributes that it names of the user's modules among them."""
    names = _names(function.__code__)
    found = [function.__globals__[name] for name in names if name in function.__globals__]
    modules = [one for one in found if isinstance(one, types.ModuleType) and not is_library(one.__name__)]
    return found + [vars(module)[name] for module in modules for name in names if name in vars(module)]


def _names_file_for_c(value: Any) -> bool:
    return isinstance(value, str | Path) and str(value).lower().endswith(READ_IN_C)


def _parts(value: Any, seen: dict[int, Any]) -> Iterator[Any]:
    if _names_file_for_c(value):
        yield digest_of(value)
    if isinstance(value, str | bytes | int | float | complex | None):
        yield value
        return
    if id(value) in seen:
        return
    seen[id(value)] = value
    inner: list[Any] = []
    if isinstance(value, types.ModuleType):
        yield value.__name__ if is_library(value.__name__) else _file_digest(getattr(value, "__file__", None))
    elif hasattr(value, "__wrapped__") and not inspect.isfunction(value):
        inner = [value.__wrapped__]
    elif inspect.isfunction(value) or inspect.isclass(value):
        yield value.__qualname__
        if inspect.isfunction(value):
            yield from _code(value.__code__)
            inner = [value.__defaults__, value.__kwdefaults__, getattr(value, "__wrapped__", None)]
            inner += [cell.cell_contents for cell in value.__closure__ or () if cell != types.CellType()]
            if not is_library(value.__module__):
                inner += _named_by(value)
                inner += filter(_names_file_for_c, value.__code__.co_consts)
                yield from map(_file_digest, _imported_files(value.__code__))
        elif not is_library(value.__module__):
            members = {
                key: one for key, one in vars(value).items() if callable(one) or not key.startswith(("__", "_abc"))
            }
            inner = [value.__bases__, members]
    elif isinstance(value, functools.partial):
        inner = [value.func, value.args, value.keywords]
    elif isinstance(value, types.MethodType):
        inner = [value.__func__, value.__self__]
    elif isinstance(value, property):
        inner = [value.fget]
    elif isinstance(value, dict):
        inner = [part for item in value.items() for part in item]
    elif isinstance(value, list | tuple | set | frozenset):
        yield len(value)
        inner = sorted(value, key=repr) if isinstance(value, set | frozenset) else list(value)
    elif hasattr(value, "__dict__") and (not is_library(type(value).__module__) or hasattr(value, "method")):
        inner = [type(value), vars(value)]
    elif hasattr(value, "detach"):  # A PyTorch tensor's pickle holds its address.
        inner = [value.detach().cpu().tolist()]
    else:
        try:
            yield cloudpickle.dumps(value)
        except (pickle.PicklingError, TypeError, ValueError, AttributeError):
            yield uuid.uuid4().hex  # Nothing is known of it, so no stored result may be trusted.
    for one in inner:
        yield from _parts(one, seen)


def fingerprint(value: Any) -> str:
    """It covers the code, its defaults, and the user's own functions, modules and values that the code names."""
    digest = hashlib.sha256()
    for part in _parts(value, {}):
        digest.update(hashlib.sha256(part if isinstance(part, bytes) else repr(part).encode()).digest())
    return digest.hexdigest()[:16]


def named_files(value: Any, texts: Iterable[str], sources: Iterable[Path] = ()) -> list[str]:
    """The files that some code names, or the modules that it has imported, or further `texts` and `sources`.

    A name counts from the current folder, from the code's own, and from any folder that is named too.
    """
    seen: dict[int, Any] = {}
    sources = [file for file in map(Path, (*sources, *imported_files())) if file.is_file()]
    words = [*texts, *_parts(value, seen), *seen.values(), *sources]
    words += [word for file in sources for word in quoted(file.read_text("utf-8", "replace"))]
    names = {os.fspath(word) for word in words if isinstance(word, str | Path) and 0 < len(os.fspath(word)) < 1000}
    homes = {os.path.dirname(one.__code__.co_filename) for one in seen.values() if inspect.isfunction(one)}
    homes = {"", *map(os.path.dirname, sources), *itertools.filterfalse(is_installed, homes)}
    folders = homes | set(filter(os.path.isdir, (os.path.join(home, name) for home in homes for name in names)))
    return sorted(set(filter(os.path.isfile, (os.path.join(folder, name) for folder in folders for name in names))))
