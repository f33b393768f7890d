"""One entry to every source of paths."""

import os
from pathlib import Path

from jaxhbf.io.files import reading
from jaxhbf.io.paths.deepmimo import read_deepmimo
from jaxhbf.io.paths.path_set import MARKER, PathSet, load_paths
from jaxhbf.io.paths.table import read_path_table
from jaxhbf.io.variables import list_variables
from jaxhbf.numerics.checks import InputError

_TABLES = (".csv", ".tsv", ".txt")
_CHOICES = {"angles": ("deg", "rad"), "vertical": ("zenith", "elevation"), "decimal": ("point", "comma")}


def holds_paths(path: Path) -> bool:
    """Whether `path` is for `read_paths`, and not for `read_channel`."""
    if path.is_dir() or path.suffix.lower() in _TABLES:
        return True
    return path.suffix.lower() != ".mat" and any(variable.name == MARKER for variable in list_variables(path))


def read_paths(
    path: str | os.PathLike,
    *,
    variable: str | None = None,
    angles: str | None = None,
    vertical: str | None = None,
    decimal: str | None = None,
) -> PathSet:
    """Read a DeepMIMO folder, a CSV table of paths, or a file from `save_paths`.

    Args:
        path: The folder or the file.
        variable: Which of a DeepMIMO scenario's transmitters, if it has several.
        angles: `deg` or `rad`, for a table's columns that have no unit.
        vertical: `zenith` or `elevation`, for a table's columns called `el` or `theta`.
        decimal: `point` or `comma`, for a table whose numbers could be read either way.
    """
    path = Path(path)
    options = {"angles": angles, "vertical": vertical, "decimal": decimal}
    options = {name: value and value.lower() for name, value in options.items()}
    for name, value in options.items():
        if value not in (None, *_CHOICES[name]):
            raise InputError(f"--{name} must be {' or '.join(_CHOICES[name])}, not {value!r}.")
    if not holds_paths(path):
        raise InputError(f"{path} holds arrays and not paths: read it with read_channel.")
    if path.is_dir():
        return read_deepmimo(path, variable)
    if path.suffix.lower() in _TABLES:
        return read_path_table(path, **options)
    with reading(path, "a file of paths"):
        return load_paths(path, list_variables(path))
