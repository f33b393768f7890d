"""The numeric arrays in a MATLAB or NumPy file, listed from the headers before any is loaded."""

import math
import os
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np
import psutil
import scipy.io
import scipy.sparse

from jaxhbf.io.files import existing, reading
from jaxhbf.numerics.checks import InputError

MOST_ENTRIES = 2**30
_MATLAB_NUMBERS = {
    "double",
    "single",
    "logical",
    *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
}
_MOST_DEPTH = 16


@dataclass(frozen=True)
class Variable:
    """One array. Cells and structs are named as in MATLAB: `H{2}`, `data.H`."""

    name: str
    shape: tuple[int, ...]
    kind: str
    path: Path
    matlab: bool
    fetch: Callable[[], Any]

    def __str__(self) -> str:
        return f"{self.name} ({' x '.join(map(str, self.shape)) or 'one number'})"

    def load(self) -> np.ndarray:
        """The array, unless it is past the size limit."""
        entries, where = math.prod(self.shape), f"{self.path}: {self}"
        if entries > MOST_ENTRIES:
            raise InputError(f"{where} has {entries:,} entries, and the limit is {MOST_ENTRIES:,}: split it by trials.")
        if 32 * entries > psutil.virtual_memory().total:
            raise InputError(f"{where} needs {32 * entries / 1e9:.0f} GB of memory to read: split it by trials.")
        with reading(self.path, "a MATLAB or NumPy file"):
            return np.asarray(self.fetch())


def _npy(name: str, file: IO[bytes], path: Path, fetch: Callable[[], Any]) -> Iterator[Variable]:
    major, _ = np.lib.format.read_magic(file)
    read_header = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject or dtype.kind in "biufc":
        yield Variable(name, shape, "pickled" if dtype.hasobject else dtype.name, path, False, fetch)


def _npz(path: Path) -> Iterator[Variable]:
    def fetch(member: str) -> np.ndarray:
        with zipfile.ZipFile(path) as archive, archive.open(member) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    yield from _npy(member.removesuffix(".npy"), file, path, partial(fetch, member))


def _nested(name: str, value: Any, path: Path) -> Iterator[Variable]:
    if scipy.sparse.issparse(value):
        yield Variable(name, value.shape, "sparse", path, True, list)
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.kind in "biufc":
        yield Variable(name, value.shape, value.dtype.name, path, True, lambda: value)
    elif value.dtype.names or value.dtype.hasobject:
        for index, item in enumerate(value.ravel("F"), 1):
            if not value.dtype.names:
                yield from _nested(f"{name}{{{index}}}", item, path)
            for field in value.dtype.names or ():
                yield from _nested(
                    f"{name}({index}).{field}" if value.size > 1 else f"{name}.{field}", item[field], path
                )


def _matlab_5(path: Path) -> Iterator[Variable]:
    def fetch(name: str) -> Any:
        with warnings.catch_warnings(action="error"):
            return scipy.io.loadmat(path, variable_names=[name], appendmat=False)[name]

    for name, shape, kind in scipy.io.whosmat(path, appendmat=False):
        variable = Variable(name, shape, kind, path, True, partial(fetch, name))
        if kind in (*_MATLAB_NUMBERS, "sparse"):
            yield variable
        elif kind in ("cell", "struct"):
            yield from _nested(name, variable.load(), path)


def _matlab_73(path: Path) -> Iterator[Variable]:
    def fetch(address: str) -> np.ndarray:
        with h5py.File(path, "r") as file:
            data = np.asarray(file[address])
        return (data["real"] + 1j * data["imag"] if data.dtype.names else data).T

    def walk(name: str, node: Any, depth: int) -> Iterator[Variable]:
        kind = np.bytes_(node.attrs.get("MATLAB_class", b"")).decode()
        if depth > _MOST_DEPTH or node.attrs.get("MATLAB_empty"):
            return
        if "MATLAB_sparse" in node.attrs:
            yield Variable(name, (int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1), "sparse", path, True, list)
        elif isinstance(node, h5py.Group):
            for field in node:
                if not str(field).startswith("#") and isinstance(node.get(field, getlink=True), h5py.HardLink):
                    yield from walk(f"{name}.{field}".lstrip("."), node[field], depth + 1)
        elif h5py.check_dtype(ref=node.dtype):
            owner, _, field = name.rpartition(".")
            for index, reference in enumerate(node[()].ravel(), 1):
                item = f"{name}{{{index}}}" if kind == "cell" else f"{owner}({index}).{field}"
                yield from walk(item, node.file[reference], depth + 1)
        elif kind in _MATLAB_NUMBERS:
            yield Variable(name, node.shape[::-1], kind, path, True, partial(fetch, node.name))

    with h5py.File(path, "r") as file:
        yield from walk("", file, 0)


def list_variables(path: str | os.PathLike) -> list[Variable]:
    """The arrays of a `.mat` (versions 5 to 7.3), `.npy` or `.npz` file. Its content tells which it is."""
    path = existing(path)
    with reading(path, "a MATLAB or NumPy file"), path.open("rb") as file:
        start = file.read(128)
        file.seek(0)
        if start.startswith(b"\x93NUMPY"):
            return list(_npy("array", file, path, partial(np.load, path, allow_pickle=False)))
        if start.startswith(b"PK"):
            return list(_npz(path))
        if start.startswith(b"MATLAB 7.3"):
            return list(_matlab_73(path))
        if start.startswith(b"MATLAB") or start[126:128] in (b"IM", b"MI"):
            return list(_matlab_5(path))
    if start.startswith((b"# Created by Octave", b"# name:", b"Octave-1")) or start.startswith(b"\x89HDF"):
        raise InputError(
            f"{path} is in Octave's own format, or plain HDF5. In Octave, save it with: save -v7 file.mat H"
        )
    if path.suffix.lower() == ".csv":
        raise InputError(f"{path} is a table, and tables hold paths: use read_paths, or save the array as .npy.")
    if start.startswith(b"\x80"):
        raise InputError(
            f"{path} is a pickle, which is never loaded as it can run code. Save the array with numpy.save."
        )
    raise InputError(
        f"{path} is cut off, or is not a .mat (version 5 to 7.3), .npy or .npz file. Save it as one of those."
    )


def listing(variables: list[Variable], most: int = 12) -> str:
    """The largest variables with their shapes, for a message."""
    ordered = sorted(variables, key=lambda variable: -math.prod(variable.shape))
    return ", ".join(map(str, ordered[:most])) + (f" and {len(ordered) - most} more" if len(ordered) > most else "")


def _stacked(variables: list[Variable], name: str) -> list[Variable]:
    """The cells `H{:}` or the fields `data(:).H` as one array, with their index as the last axis."""
    before, _, after = name.partition(":")
    pattern = re.compile(rf"{re.escape(before)}(\d+){re.escape(after)}")
    parts = {int(match[1]): one for one in variables if (match := pattern.fullmatch(one.name))}
    if not parts:
        return []
    first = parts[min(parts)]
    for index in range(1, max(parts) + 1):
        if index not in parts or parts[index].shape != first.shape or parts[index].kind == "sparse":
            raise InputError(
                f"{first.path}: {name} stacks full arrays of one shape, like {first}, and {before}{index}{after} "
                "is not one. Choose a single one with --variable."
            )

    def fetch() -> np.ndarray:
        return np.stack([parts[index].fetch() for index in sorted(parts)], -1)

    return [Variable(name, (*first.shape, len(parts)), first.kind, first.path, True, fetch)]


def pick_variable(path: str | os.PathLike, name: str | None) -> Variable:
    """The named array, or the only one that is more than a single number."""
    variables = list_variables(path)
    if name is None:
        found = [variable for variable in variables if math.prod(variable.shape) > 1] or variables
    else:
        found = [variable for variable in variables if variable.name == name] or _stacked(variables, name)
    if not variables:
        raise InputError(f"{path} holds no numeric array: save the channel as a full numeric array.")
    if len(found) != 1:
        problem = "holds several arrays" if name is None else f"has no array {name!r}"
        cells = [one.name.replace("{2}", "{:}", 1) for one in variables if "{2}" in one.name]
        hint = f" '{cells[0]}' stacks the cells along a last axis." if cells else ""
        raise InputError(f"{path} {problem}. Choose with --variable: {listing(found or variables)}.{hint}")
    if found[0].kind == "sparse":
        raise InputError(f"{path}: {found[0]} is sparse. Save full({found[0].name}) in its place.")
    if found[0].kind == "pickled":
        raise InputError(
            f"{path} holds pickled objects, which are never loaded as they can run code. Save a numeric array."
        )
    return found[0]
