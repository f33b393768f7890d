"""From what outside code returned to NumPy matrices of the right shapes."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxhbf.hardware.beamformer import Design
from jaxhbf.hardware.digital import Digital
from jaxhbf.methods.problem import Problem
from jaxhbf.numerics.errors import InputError

NAMES = ("F_RF", "F_BB", "W_RF", "W_BB")
Matrices = dict[str, np.ndarray]
"""Some of `NAMES`, with the axes of the Python API."""


def known_name(written: Any) -> str | None:
    """`Frf` and `f_rf` are `F_RF`. Ignoring one would have its matrix replaced without a word."""
    return {name.replace("_", ""): name for name in NAMES}.get(str(written).upper().replace("_", ""))


def numeric(name: str, value: Any) -> np.ndarray:
    """An array of any library as a finite NumPy array in double precision."""
    if hasattr(value, "detach"):  # PyTorch converts only a plain tensor on the CPU.
        value = value.detach().cpu().resolve_conj().resolve_neg()
    try:
        array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    except (TypeError, ValueError):
        array = np.array(None)
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} must be a numeric array, not {value!r:.60}.")
    if not np.isfinite(array).all():
        bad = np.argwhere(~np.isfinite(array))
        raise InputError(f"{name} holds {len(bad)} NaN or infinite entries, the first at {tuple(bad[0].tolist())}.")
    return array.astype(np.result_type(array, np.float64))


def _is_matrix(value: Any) -> bool:
    """MATLAB's numbers and vectors have two axes too."""
    return sum(size > 1 for size in getattr(value, "shape", ())) > 1


def by_name(returned: Any) -> Matrices:
    """The matrices of a dictionary or a `Design`."""
    if isinstance(returned, Design):
        parts = [part for end in (returned.tx, returned.rx) if end is not None for part in (end.analog, end.digital)]
        returned = dict(zip(NAMES, parts, strict=False))
    if not isinstance(returned, Mapping):
        kind = "None" if returned is None else f"a {type(returned).__name__}"
        raise InputError(f'It must return a dictionary such as {{"F_RF": ..., "W_RF": ...}}, not {kind}.')
    found: Matrices = {}
    for written, value in returned.items():
        if (name := known_name(written)) and value is not None:
            if name in found:
                raise InputError(f"{name} is there in two spellings: keep one.")
            found[name] = numeric(name, value)
    strangers = [
        key for key, value in returned.items() if not known_name(key) and key != "history" and _is_matrix(value)
    ]
    missing = [f"{letter}_BB" for letter in "FW" if f"{letter}_RF" in found and f"{letter}_BB" not in found]
    if strangers and missing:
        raise InputError(
            f"The matrix {strangers[0]} is none of {', '.join(NAMES)}, and our own {missing[0]} would be used in place "
            "of a missing one. Rename it if it is that, or else leave it out."
        )
    if not found:
        raise InputError(f"There is none of {', '.join(NAMES)}, only: {', '.join(map(str, returned)) or 'nothing'}.")
    return found


def history_of(returned: Any) -> dict[str, Any]:
    """What a plain function recorded at each step, by name, as (end, step)."""
    given = returned.history if isinstance(returned, Design) else returned.get("history")
    named = {} if given is None else given if isinstance(given, Mapping) else {"history": given}
    found = {str(name): np.atleast_2d(numeric(f"The history {name!r}", values)) for name, values in named.items()}
    for name in (name for name, values in found.items() if values.ndim > 2 or np.iscomplexobj(values)):
        raise InputError(
            f"The history {name!r} must have one real number for each step, or a row of them for each side."
        )
    return {name: jnp.asarray(values) for name, values in found.items()}


def _shaped(
    name: str, matrix: np.ndarray, subcarriers: int, axes: Mapping[str, int | None], matlab: bool
) -> np.ndarray:
    """One matrix, or one per subcarrier. `None` is any length."""
    rows, columns = axes.values()
    if matrix.ndim < 2 and (matrix.size == rows and columns in (1, None)):
        matrix = matrix.reshape(-1, 1)
    stack, found = matrix.shape[:-2], matrix.shape[-2:]
    if stack in ((), (subcarriers,)) and matrix.size and len(found) == 2 and found == (rows, columns or found[1]):
        return matrix
    words = ", ".join(axis if size is None else f"{axis} = {size}" for axis, size in axes.items())
    shape = (*found, *stack) if matlab else matrix.shape
    hint = " It looks transposed." if found == (columns, rows) else ""
    if matrix.shape == (rows, columns, subcarriers) and not matlab:
        hint = " In Python the subcarriers come first."
    raise InputError(
        f"{name} has the shape {shape}. It must be ({words}), or that with an axis of {subcarriers} subcarriers "
        f"{'last' if matlab else 'first'}.{hint}"
    )


def each_user(matrices: Matrices, users: int, *, matlab: bool) -> list[Matrices]:
    """Each user's own `W_RF` and `W_BB`."""
    combiners = {name: matrix for name, matrix in matrices.items() if name.startswith("W")}
    for name, matrix in combiners.items():
        if matrix.ndim < 2 + matlab or len(matrix) != users:
            shape = (*matrix.shape[-2:], *matrix.shape[-3::-1]) if matlab and matrix.ndim > 2 else matrix.shape
            raise InputError(
                f"{name} has the shape {shape}. Each user has its own, so it needs an axis of {users} users "
                f"{'last' if matlab else 'first'}."
            )
    return [{name: matrix[user] for name, matrix in combiners.items()} for user in range(users)]


def end_matrices(
    problem: Problem, matrices: Matrices, letter: str, antennas: int, chains: int, *, matlab: bool
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """One end's analog and digital matrix. Either may be missing, but the first only on a fully digital array."""
    analog, digital, subcarriers = matrices.get(f"{letter}_RF"), matrices.get(f"{letter}_BB"), problem.channel.shape[0]
    any_width = isinstance(problem.architectures[letter == "W"], Digital)
    streams = problem.all_streams if letter == "F" else problem.streams
    if analog is None and antennas == 1:
        analog = np.ones((1, 1))
    if analog is None and not any_width:
        reason = ": a receiver with several antennas needs a combiner too." if letter == "W" else "."
        raise InputError(f"{letter}_RF is missing{reason}")
    if analog is not None:
        axes = {"antenna": antennas, "chain": None if any_width else chains}
        analog = _shaped(f"{letter}_RF", analog, subcarriers, axes, matlab)
        # A downlink with fewer chains than streams serves some of its users.
        if analog.shape[-1] < problem.streams and digital is None and problem.topology.users == 1:
            raise InputError(f"{letter}_RF has {analog.shape[-1]} columns, too few for {problem.streams} streams.")
    if digital is not None:
        axes = {"antenna": antennas} if analog is None else {"chain": analog.shape[-1]}
        digital = _shaped(f"{letter}_BB", digital, subcarriers, axes | {"stream": streams}, matlab)
        digital = np.broadcast_to(digital, (subcarriers, *digital.shape[-2:]))
    return analog, digital
