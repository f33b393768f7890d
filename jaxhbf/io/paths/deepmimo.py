"""Paths from a DeepMIMO scenario folder, version 3 or 4, read without that package."""

import json
import re
from pathlib import Path

import numpy as np
import scipy.io

from jaxhbf.io.files import existing, read_text, reading
from jaxhbf.io.paths.path_set import PathSet, path_set, traced_fields
from jaxhbf.io.variables import pick_variable
from jaxhbf.numerics.checks import InputError

_FIELDS = ("phase", "delay", "power", "aoa_az", "aoa_el", "aod_az", "aod_el")
"""Version 4's file names, in the order of version 3's rows. `el` is the zenith angle."""


def _fields(values: list[np.ndarray], reference: float) -> dict[str, np.ndarray]:
    """`reference` is the transmit power, in the decibel unit of the paths' power."""
    phase, delay, power, aoa, aoa_zenith, aod, aod_zenith = (np.asarray(value, float) for value in values)
    with np.errstate(all="ignore"):
        gain = 10 ** ((power - reference) / 20) * np.exp(1j * np.radians(np.where(np.isnan(power), 0, phase)))
    gain = np.where(np.isnan(gain) & ~np.isnan(power), np.inf, gain)
    return traced_fields(gain, delay, *np.radians([aod, aod_zenith, aoa, aoa_zenith]))


def _choose(folder: Path, names: set[str], name: str | None) -> str:
    if not names:
        raise InputError(
            f"{folder} has a DeepMIMO scenario's parameters but none of its paths: unpack the whole scenario."
        )
    if name not in names and (name is not None or len(names) > 1):
        raise InputError(f"{folder}: choose the transmitter and receivers with --variable: {', '.join(sorted(names))}.")
    return name or min(names)


def _version_4(folder: Path, name: str | None) -> PathSet:
    parameters = folder / "params.json"
    with reading(parameters, "DeepMIMO's parameters"):
        carrier = float(json.loads(read_text(parameters)[0])["rt_params"]["frequency"])
    name = _choose(folder, {file.stem.removeprefix("power_") for file in folder.glob("power_t*_tx*_r*.*")}, name)
    values = []
    for field in _FIELDS:
        files = [folder / f"{field}_{name}{suffix}" for suffix in (".npz", ".mat", ".npy")]
        values.append(pick_variable(next(filter(Path.exists, files), files[0]), None).load())
    if len({value.shape for value in values}) > 1:
        raise InputError(f"{folder}: the files of {name} differ in shape. Unpack the scenario again.")
    return path_set(f"{name} from the DeepMIMO 4 scenario {folder}", carrier, _fields(values, 0.0))


def _version_3(folder: Path, name: str | None) -> PathSet:
    carrier, reference = (
        pick_variable(folder / "params.mat", key).load().item() for key in ("carrier_freq", "transmit_power")
    )
    matches = (re.fullmatch(r"(BS\d+)_UE_(\d+)-\d+\.mat", file.name) for file in folder.iterdir())
    parts = sorted((int(match[2]), match[1], match[0]) for match in matches if match)
    name = _choose(folder, {part[1] for part in parts}, name)
    receivers, tables = [], []
    for first, _, file in (part for part in parts if part[1] == name):
        with reading(existing(folder / file), "a DeepMIMO 3 file of single polarisation"):
            cells = scipy.io.loadmat(folder / file, variable_names=["channels"])["channels"].ravel()
            tables += [cell["p"].item() for cell in cells]
            receivers += range(first, first + len(cells))
    values = np.full(
        (len(_FIELDS), len(tables), max((table.shape[1] for table in tables if table.size), default=1)),
        np.nan,
    )
    for index, table in enumerate(tables):
        if table.size:
            values[:, index, : table.shape[1]] = table[: len(_FIELDS)]
    return path_set(
        f"{name} from the DeepMIMO 3 scenario {folder}", carrier, _fields(list(values), reference), receivers
    )


def read_deepmimo(folder: Path, name: str | None) -> PathSet:
    """The paths of one transmitter: `BS1` in version 3, or `t001_tx000_r000` in version 4."""
    with reading(folder, "a DeepMIMO scenario"):
        if (folder / "params.json").exists():
            return _version_4(folder, name)
        if (folder / "params.mat").exists():
            return _version_3(folder, name)
    raise InputError(
        f"{folder} is a folder with no params.json or params.mat. Name a DeepMIMO scenario's folder, or a file."
    )
