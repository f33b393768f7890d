"""From an array and the names of its axes to the one order that jaxhbf uses."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from jaxhbf.io.variables import Variable
from jaxhbf.numerics.errors import InputError

AXES = ("rx", "tx", "user", "subcarrier", "subband", "trial", "time", "path", "tap", "reim", "_")
Layout = list[tuple[str, int]]
"""Each axis's name and length, in the file's order."""

_ORDER = (("reim", "_"), ("trial", "time"), ("subband", "subcarrier", "path", "tap"), ("user", "rx"), ("tx",))
_FLATTENED = " If several axes were flattened into one, as for a neural network, reshape the array and save it again."


def axis_names(axes: str | Sequence[str]) -> list[str]:
    """The names as they were typed, in lower case."""
    return [name.strip().lower() for name in (axes.replace(",", " ").split() if isinstance(axes, str) else axes)]


def _with_grid(variable: Variable, names: list[str]) -> tuple[int, ...]:
    """The variable's shape. Stacked cells keep the axes of their grid if there are names for them all."""
    if not (grid := variable.grid) or len(names) < len(variable.shape):
        return variable.shape
    cell, is_list = variable.shape[:-1], sum(size > 1 for size in grid) < 2
    spare = len(names) - len(cell) - len(grid)
    if spare >= 0:
        # A list of cells that is followed by a `trial` or a `_` of length one is as MATLAB drops trailing axes.
        return variable.shape if is_list and names[-1] in ("trial", "_") else (*cell, *[1] * spare, *grid)
    is_vector = len(cell) == 2 and 1 in cell and names[cell.index(1)] != "_"
    if spare == -1 and is_vector and not is_list and names[-1] != "trial":
        own = [names[0], "_"] if cell[1] == 1 else ["_", names[0]]
        raise InputError(
            f"{variable.path}: {variable.name} is a grid of {' x '.join(map(str, grid))} vectors, so these --axes "
            f"could mean two things. Write {','.join(own + names[1:])} to keep the grid's axes, or "
            f"{','.join(own + names[-1:])} to take its cells as one list."
        )
    return variable.shape


def checked_layout(variable: Variable, axes: str | Sequence[str] | None) -> Layout:
    """The user's names, checked against the array's shape."""
    where, choices = f"{variable.path}: {variable}", ", ".join(AXES)
    if not axes:
        raise InputError(
            f"{where} could be laid out in several ways. Name its axes in order with --axes, from: {choices}."
        )
    names = axis_names(axes)
    for name in names:
        if name not in AXES:
            raise InputError(
                f"--axes: there is no axis {name!r}. Use: {choices}. trial may be repeated, and _ drops an axis of "
                "length one."
            )
        if names.count(name) > 1 and name not in ("trial", "_"):
            raise InputError(f"--axes names {name!r} twice: only trial and _ may be repeated.")
    if "tx" not in names:
        raise InputError("--axes must include tx, the transmit antennas.")
    for first, second in itertools.combinations(("path", "tap", "subcarrier", "subband"), 2):
        if {first, second} <= set(names) and first != "subcarrier":
            raise InputError(
                f"--axes has both {first} and {second}: an array has a matrix for each of one or the other."
            )
    shape = _with_grid(variable, names)
    if variable.matlab:
        # MATLAB drops trailing axes of length one, and gives a vector a second axis.
        shape += (1,) * (len(names) - len(shape))
        if len(names) == 1 and len(shape) == 2 and 1 in shape:
            shape = (max(shape),)
    if len(shape) != len(names):
        hint = " Write _ for an axis of length one." if 1 in shape else ""
        hint += _FLATTENED if len(names) > len(shape) else ""
        raise InputError(
            f"{where} has {len(shape)} axes, but --axes names {len(names)}: name each of them, in order.{hint}"
        )
    layout = list(zip(names, shape, strict=True))
    sizes = dict(layout)
    for place, (name, size) in enumerate(layout, 1):
        if name == "_" and size != 1:
            raise InputError(
                f"{where}: _ drops an axis of length one, but axis {place} has length {size}. Name it, for "
                "instance as trial."
            )
    if sizes.get("reim", 2) != 2:
        raise InputError(
            f"{where}: the reim axis must have length 2, not {sizes['reim']}. Check the order of --axes."
            + _FLATTENED * (len(names) > len(variable.shape))
        )
    if 0 in shape:
        raise InputError(f"{where} has no entries: choose another array with --variable.")
    return layout


def arranged(data: np.ndarray, names: Sequence[str]) -> np.ndarray:
    """As (reim, trial, subcarrier or path or tap, row, tx).

    Rows run user by user, subcarriers sub-band by sub-band, and trial axes flatten in C order. Each trial's
    times follow each other on the trial axis.
    """
    groups = [[axis for axis, name in enumerate(names) if name in group] for group in _ORDER]
    groups[1].sort(key=lambda axis: names[axis] == "time")
    groups[2].sort(key=lambda axis: names[axis] != "subband")
    groups[3].sort(key=lambda axis: names[axis] != "user")
    shape = [math.prod(data.shape[axis] for axis in group) for group in groups]
    return data.transpose([axis for group in groups for axis in group]).reshape(shape)


def arranged_delays(delays: Variable, layout: Layout) -> np.ndarray:
    """A path's delays as (trial, path, row or 1, tx or 1). Their axes of length one need not be there."""
    names, sizes = zip(*((name, size) for name, size in layout if name != "reim"), strict=True)
    trials = [axis for axis, name in enumerate(names) if name == "trial"]
    trials += [axis for axis, name in enumerate(names) if name == "time"]
    # Sionna's delays are the same at every time step, which is its time axis, or else its last trial axis.
    choices = [
        [
            size if name in ("path", *more) or axis in trials[:kept] else 1
            for axis, (name, size) in enumerate(zip(names, sizes, strict=True))
        ]
        for kept in range(len(trials), -1, -1)
        for more in ((), ("user", "rx", "tx"), ("user",))
    ]
    # Stacked cells may be one axis, or those of their grid.
    forms = [delays.shape, *([delays.shape[:-1] + delays.grid] if delays.grid else [])]
    stored = [[size for size in form if size != 1] for form in forms]
    shape = next((shape for shape in choices if [size for size in shape if size != 1] in stored), None)
    if shape is None:
        wanted = ", ".join(f"{name} {size}" for name, size in layout if name in ("path", "trial"))
        raise InputError(
            f"{delays.path}: the delays {delays} must have the axes ({wanted}) in that order, or all of the channel's."
        )
    values = delays.load()
    if np.iscomplexobj(values):
        raise InputError(f"{delays.path}: {delays} is complex, so it holds no delays. Check --path-delays.")
    # Delays that differ from user to user are needed on every row.
    by_row = any(own > 1 for name, own in zip(names, shape, strict=True) if name in ("user", "rx"))
    spread = ("trial", "time", "user", "rx") if by_row else ("trial", "time")
    whole = [size if name in spread else own for name, size, own in zip(names, sizes, shape, strict=True)]
    return arranged(
        np.broadcast_to(values.astype(float).reshape(shape, order="F" if delays.grid else "C"), whole), names
    )[0]
