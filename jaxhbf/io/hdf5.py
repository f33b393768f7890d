"""The arrays in an HDF5 file: MATLAB's version 7.3, or a plain one."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from jaxhbf.io.foreign import OCTAVE, refusal

MATLAB_NUMBERS = {
    "double",
    "single",
    "logical",
    *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
}
Entry = tuple[str, tuple[int, ...], str, Callable[[], Any], tuple[int, ...]]
"""An array's name, shape and type, the function that loads it, and the shape of any cell array that holds it."""

_MOST_DEPTH = 16
_PARTS = (("real", "imag"), ("re", "im"), ("r", "i"), ("real", "imaginary"))


def _parts(dtype: np.dtype) -> tuple[str, str] | None:
    """The fields of a compound that stands for complex numbers."""
    names = {name.lower(): name for name in dtype.names or ()}
    return next(((names[real], names[imag]) for real, imag in _PARTS if names.keys() == {real, imag}), None)


def _fetch(path: Path, address: str, matlab: bool) -> np.ndarray:
    with h5py.File(path, "r") as file:
        data = np.asarray(file[address])
    if parts := _parts(data.dtype):
        data = data[parts[0]] + 1j * data[parts[1]]
    return data.T if matlab else data


def matlab_entries(path: Path) -> Iterator[Entry]:
    """With MATLAB's names and its order of axes, which is the reverse of HDF5's."""

    def walk(name: str, node: Any, depth: int, container: tuple[int, ...] = ()) -> Iterator[Entry]:
        kind = np.bytes_(node.attrs.get("MATLAB_class", b"")).decode()
        if depth > _MOST_DEPTH or node.attrs.get("MATLAB_empty"):
            return
        if "MATLAB_sparse" in node.attrs:
            yield name, (int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1), "sparse", list, ()
        elif isinstance(node, h5py.Group):
            for field in node:
                if not str(field).startswith("#") and isinstance(node.get(field, getlink=True), h5py.HardLink):
                    yield from walk(f"{name}.{field}".lstrip("."), node[field], depth + 1, container)
        elif h5py.check_dtype(ref=node.dtype):
            owner, _, field = name.rpartition(".")
            for index, reference in enumerate(node[()].ravel(), 1):
                item = f"{name}{{{index}}}" if kind == "cell" else f"{owner}({index}).{field}"
                yield from walk(item, node.file[reference], depth + 1, container or node.shape[::-1])
        elif kind in MATLAB_NUMBERS:
            kind = f"complex {kind}" if node.dtype.names or node.dtype.kind == "c" else kind
            yield name, node.shape[::-1], kind, partial(_fetch, path, node.name, True), container

    with h5py.File(path, "r") as file:
        yield from walk("", file, 0)


def plain_entries(path: Path) -> list[Entry]:
    """Named `group/name`, with the axes as h5py shows them. Links to other files are not followed."""
    nodes: list[tuple[str, Any]] = []
    with h5py.File(path, "r") as file:
        file.visititems(lambda name, node: nodes.append((name, node)))
        if any("OCTAVE_NEW_FORMAT" in node.attrs for _, node in nodes):
            raise refusal(path, OCTAVE)
        return [
            (
                name,
                node.shape,
                "complex" if node.dtype.names else node.dtype.name,
                partial(_fetch, path, name, False),
                (),
            )
            for name, node in nodes
            if isinstance(node, h5py.Dataset) and node.shape is not None
            if node.dtype.kind in "biufc" or _parts(node.dtype)
        ]
