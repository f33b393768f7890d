"""A design's bare matrices, from MATLAB's order of axes to Python's."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxhbf.io.variables import list_variables, listing
from jaxhbf.methods.outside.matrices import NAMES, Matrices, known_name
from jaxhbf.numerics.errors import InputError


def from_matlab(matrices: Mapping[str, Any], users: int | None = None) -> dict[str, Any]:
    """One trial's matrices, with the subcarriers moved from last to first, and before them any `users` with arrays."""

    def moved(name: str, matrix: Any) -> Any:
        axes = np.ndim(matrix)
        if users is None or not (known_name(name) or "").startswith("W"):
            return np.moveaxis(matrix, -1, 0) if axes == 3 else matrix
        if users == 1 and (axes == 2 or (axes == 3 and np.shape(matrix)[2] > 1)):
            # MATLAB has dropped the one user's axis.
            matrix, axes = np.asarray(matrix)[..., None], axes + 1
        return np.transpose(matrix, (*range(axes - 1, 1, -1), 0, 1)) if axes > 2 else matrix

    return {name: moved(name, one) for name, one in matrices.items()}


def read_matrices(path: str | os.PathLike) -> Matrices:
    """A file's `F_RF` and so on as they are stored: alone, in a struct, or in cells or structs for each trial."""
    found = {}
    for stacked in (False, True):
        for variable in list_variables(path, stacked=stacked):
            several = any(mark in variable.name for mark in "{(") and not stacked
            if not several and (name := known_name(variable.name.removesuffix("{:}").rpartition(".")[2])):
                if name in found:
                    raise InputError(f"{path} has both {found[name].name} and {variable.name}: keep one design in it.")
                if variable.kind in ("sparse", "pickled"):
                    raise InputError(f"{path}: {variable} is {variable.kind}. Save a full numeric array.")
                found[name] = variable
    if not found:
        raise InputError(f"{path} has none of {', '.join(NAMES)}, but: {listing(list_variables(path)) or 'nothing'}.")
    return {name: variable.load() for name, variable in found.items()}


def by_trial(
    path: str | os.PathLike, stored: Matrices, subcarriers: int, trials: int, users: int | None = None
) -> list[Matrices]:
    """Each trial's matrices with Python's axes. Axes of length one may be missing from the stored ones."""
    found = {}
    for name, array in stored.items():
        array = array.reshape(*array.shape, *[1] * (2 - array.ndim))
        last = (users, trials) if users is not None and name.startswith("W") else (trials,)
        layouts = [last, (subcarriers, *last)] if name.endswith("RF") else [(subcarriers, *last)]
        rest = [size for size in array.shape[2:] if size != 1]
        layout = next((one for one in layouts if rest == [size for size in one if size != 1]), None)
        if layout is None:
            axes = "(chain, stream, subcarrier, trial)"
            if name.endswith("RF"):
                axes = "(antenna, chain, trial), or with delays (antenna, chain, subcarrier, trial)"
            if len(last) > 1:
                axes = axes.replace("trial", "user, trial")
            raise InputError(
                f"{path}: {name} has the shape {array.shape}. Its axes must be {axes}, and the channel has "
                f"{subcarriers} subcarriers{f', {users} users' if len(last) > 1 else ''} and {trials} trials."
            )
        found[name] = array.reshape(*array.shape[:2], *layout)
    return [from_matlab({name: array[..., trial] for name, array in found.items()}, users) for trial in range(trials)]
