"""Designs as `.mat` or `.npz` files, with MATLAB's order of axes."""

import contextlib
import dataclasses
import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np

from jaxhbf.hardware.beamformer import Beamformer, Design, stacked_designs
from jaxhbf.io.files import reading, require_version, save_arrays
from jaxhbf.io.matrices import by_trial, read_matrices
from jaxhbf.io.variables import EXPORT_MARKER, list_variables
from jaxhbf.methods.outside.matrices import Matrices, numeric
from jaxhbf.numerics.checks import instance
from jaxhbf.numerics.errors import InputError
from jaxhbf.numerics.types import RealArray

FORMAT_VERSION = 2
"""Version 2 adds `users`, for combiners with a user axis, and `rx_fully_digital`. A design that needs neither is
written as version 1, which older releases read."""
_ENDS = {"tx": "F", "rx": "W"}
_BEAM_INDICES = {"beam_index": "beam_index", "rx_beam_index": "beam_index_rx"}
"""Their names in a file, where one that starts with `rx_` is a setting."""


@dataclasses.dataclass(frozen=True)
class DesignFile:
    """What `load_design` found. If the file has trials, they are the first axis of every array.

    Attributes:
        design: The beamformers and the hardware's settings.
        rate: In bit/s/Hz; `None` for a file with just the matrices.
        receivers: For imported paths, those that the design serves; otherwise `None`.
        conditions: What the rate holds for: the scheme, the SNR, the band and so on.
    """

    design: Design
    rate: np.ndarray | None
    receivers: np.ndarray | None
    conditions: dict[str, Any]


def as_json(value: Any) -> np.ndarray:
    """Text as a vector of bytes, which both formats hold in the same way."""
    return np.frombuffer(json.dumps(value).encode(), np.uint8)


def from_json(codes: np.ndarray) -> Any:
    """The reverse of `as_json`."""
    return json.loads(codes.astype(np.uint8).tobytes())


def check_destination(path: Path) -> None:
    """Refuse a place where a design or a channel could not be saved."""
    if path.suffix.lower() not in (".mat", ".npz"):
        raise InputError(f"{path}: this is saved as .mat or .npz, so end the name of --out with one of them.")
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"{path} cannot be written: --out must name a file in a folder that exists.")


def refuse_to_overwrite(
    path: Path, inputs: Iterable[Path | None], *, designs: bool = False, channels: bool = False, shown: bool = False
) -> None:
    """Refuse to replace an input, or anything but what jaxhbf saved and the caller names.

    That is `designs`, the `channels` of `export` or `show`, or just the one trial's channel that was `shown`.
    """
    if not path.is_file() or not path.stat().st_size:
        return
    shapes = {}
    with contextlib.suppress(InputError):
        shapes = {variable.name: variable.shape for variable in list_variables(path)}
    only_channels = EXPORT_MARKER in shapes and not {"F_RF", "F_BB"} & set(shapes)
    has_trial_axis = len(shapes.get("H", ())) > 3 + ("user_antennas" in shapes)
    ours = (designs and "format_axes" in shapes) or (only_channels and (channels or (shown and not has_trial_axis)))
    if not ours or any(file is not None and file.exists() and file.samefile(path) for file in inputs):
        raise InputError(f"--out {path} holds other data, which would be overwritten: choose another name.")


def save_design(
    path: str | os.PathLike,
    design: Design,
    rate: RealArray,
    *,
    receivers: RealArray | None = None,
    conditions: dict[str, Any] | None = None,
) -> None:
    """Save a design with its rate. A batch of designs, with the trials first, is stored with them last.

    `receivers` records which of a `PathSet`'s receivers each design is for, and `conditions` any plain
    data on what the rate holds for.
    """
    write_design(Path(path), design, rate, receivers, conditions, {})


def write_design(
    path: Path,
    design: Design,
    rate: RealArray,
    receivers: RealArray | None,
    conditions: dict[str, Any] | None,
    more: dict[str, Any],
) -> None:
    """`save_design`, with `more` arrays beside it."""
    check_destination(path)
    instance("design", design, Design, "the result of design(...)")
    try:
        notes = as_json(dict(conditions or {}))
    except (TypeError, ValueError) as error:
        raise InputError(f"conditions must be a dictionary of Python numbers, text and lists: {error}.") from None
    batched = design.tx.digital.ndim == 4
    design = jax.tree.map(lambda leaf: np.asarray(leaf) if batched else np.asarray(leaf)[None], design)
    arrays: dict[str, Any] = {"rate": np.asarray(rate).ravel(), "status": np.ravel(design.status)}
    if len(arrays["rate"]) != len(design.tx.digital):
        raise InputError(f"Give one rate for each design: {len(design.tx.digital)}, not {len(arrays['rate'])}.")
    if receivers is not None:
        arrays["receivers"] = np.asarray(receivers).reshape(len(design.tx.digital), -1)
    rx = design.rx
    users = rx.digital.shape[1] if rx is not None and rx.digital.ndim == 5 else 0
    for side, letter in _ENDS.items():
        if (end := getattr(design, side)) is None:
            continue
        *stack, _, chains, _ = end.digital.shape
        analog = np.broadcast_to(np.eye(chains), (*stack, chains, chains)) if end.analog is None else end.analog
        own = {
            f"{letter}_RF": analog if analog.ndim < end.digital.ndim else np.moveaxis(analog, -3, -1),
            f"{letter}_BB": np.moveaxis(end.digital, -3, -1),
        } | {f"{side}_{name}": value for name, value in end.settings.items()}
        arrays |= {name: np.moveaxis(value, 1, -1) if stack[1:] else value for name, value in own.items()}
    arrays |= {f"steps_{name}": value for name, value in design.steps.items()}
    arrays |= {f"history_{name}": value for name, value in design.history.items()}
    indices = {stored: getattr(design, name) for name, stored in _BEAM_INDICES.items()}
    arrays |= {name: value for name, value in indices.items() if value is not None}
    if not all(np.isfinite(value).all() for value in arrays.values()):
        raise InputError(f"The design holds NaN or infinity, so {path} was not written. Try double precision.")
    arrays = {name: np.moveaxis(value, 0, -1) if batched else value[0] for name, value in arrays.items()}
    # MATLAB would round whatever meets an integer or a single, and it forgets a vector's number of axes.
    arrays = {name: value.astype(np.result_type(value, np.float64)) for name, value in arrays.items()}
    axes = as_json({name: value.ndim for name, value in arrays.items()})
    arrays |= {
        "format_version": 1.0,
        "format_axes": axes,
        "conditions": notes,
        "fully_digital": float(design.tx.analog is None),
    }
    arrays |= {"quantities": as_json(dict(design.quantities))} if design.quantities else {}
    if rx is not None and (users or (rx.analog is None) != (design.tx.analog is None)):
        arrays |= {
            "format_version": float(FORMAT_VERSION),
            "users": float(users),
            "rx_fully_digital": float(rx.analog is None),
        }
    save_arrays(path, more | arrays, matlab=path.suffix.lower() == ".mat")


def _bare_design(path: str | os.PathLike) -> DesignFile:
    stored = read_matrices(path)
    if "F_BB" not in stored or ("W_RF" in stored and "W_BB" not in stored):
        raise InputError(
            f"{path} lacks a digital matrix. `jaxhbf score`, or study.score, finds the best for a channel."
        )
    _, streams, subcarriers, trials = (*stored["F_BB"].shape, 1, 1, 1, 1)[:4]
    # A combiner for just a share of the streams is one user's.
    each = (*stored["W_BB"].shape, 1, 1)[1] if "W_BB" in stored else streams
    several = 0 < each < streams and stored["W_BB"].size == len(stored["W_BB"]) * streams * subcarriers * trials
    users = streams // each if several else None
    stored = {name: numeric(name, array) for name, array in stored.items()}
    designs = [_design_of(one) for one in by_trial(path, stored, subcarriers, trials, users)]
    batch = stacked_designs(designs)
    return DesignFile(batch if stored["F_BB"].ndim > 3 else designs[0], None, None, {})


def _design_of(matrices: Matrices) -> Design:
    tx, rx = (
        Beamformer(matrices.get(f"{end}_RF"), matrices[f"{end}_BB"]) if f"{end}_BB" in matrices else None
        for end in "FW"
    )
    return Design(cast(Beamformer, tx), rx)


def stored_conditions(path: str | os.PathLike) -> dict[str, Any]:
    """What `jaxhbf design` or `show` made a design file for, with its `settings`. Empty for any other file."""
    variables = {variable.name: variable for variable in list_variables(path)}
    if not {"format_version", "conditions"} <= set(variables):
        return {}
    with reading(Path(path), "a whole design"):
        conditions = from_json(variables["conditions"].load())
        return conditions if isinstance(conditions.get("settings"), dict) else {}


def load_design(path: str | os.PathLike) -> DesignFile:
    """Read what `save_design` or `jaxhbf design --out` wrote, or any file with just a design's matrices.

    Such a design is not checked here: `study.score` does that.
    """
    variables = list_variables(path)
    if not {"format_version", "format_axes", "fully_digital", "F_BB"} <= {variable.name for variable in variables}:
        return _bare_design(path)
    arrays = {variable.name: variable.load() for variable in variables}
    require_version(Path(path), version := int(arrays.pop("format_version").item()), FORMAT_VERSION)
    with reading(Path(path), "a whole design"):
        axes, users = from_json(arrays["format_axes"]), version > 1 and arrays["users"].item() > 0
        digital = {"tx": arrays["fully_digital"].item()}
        digital["rx"] = arrays["rx_fully_digital"].item() if version > 1 else digital["tx"]
        conditions = from_json(arrays["conditions"]) if "conditions" in arrays else {}
        quantities = tuple(from_json(arrays["quantities"]).items()) if "quantities" in arrays else ()
        arrays = {
            name: arrays[name].reshape((arrays[name].shape + (1,) * count)[:count]) for name, count in axes.items()
        }
    batched = arrays["rate"].ndim == 1
    arrays = {name: np.moveaxis(value, -1, 0) if batched else value for name, value in arrays.items()}
    by_user = {name for name in arrays if users and name.startswith(("W_", "rx_"))}
    arrays |= {name: np.moveaxis(arrays[name], -1, int(batched)) for name in by_user}

    def named(prefix: str, dtype: type = float) -> dict[str, Any]:
        return {
            name.removeprefix(prefix): jnp.asarray(value, dtype)
            for name, value in arrays.items()
            if name.startswith(prefix)
        }

    def subcarriers_first(name: str) -> Any:
        value = arrays[name]
        return np.moveaxis(value, -1, -3) if value.ndim - batched - (name in by_user) == 3 else value

    ends = [
        Beamformer(
            None if digital[side] else subcarriers_first(f"{letter}_RF"),
            subcarriers_first(f"{letter}_BB"),
            named(f"{side}_"),
        )
        for side, letter in _ENDS.items()
        if f"{letter}_BB" in arrays
    ]
    status = jnp.asarray(arrays["status"], int)
    design = Design(ends[0], ends[1] if ends[1:] else None, status, named("steps_", int), named("history_"), quantities)
    indices = {name: jnp.asarray(arrays[stored], int) for name, stored in _BEAM_INDICES.items() if stored in arrays}
    design = dataclasses.replace(design, **indices)
    receivers = arrays["receivers"].astype(int) if "receivers" in arrays else None
    return DesignFile(design, arrays["rate"], receivers, conditions)
