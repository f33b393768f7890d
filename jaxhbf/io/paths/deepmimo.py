"""Paths from a DeepMIMO scenario folder, version 3 or 4, read without that package."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy.io

from jaxhbf.io.companions import array_files, natural
from jaxhbf.io.files import existing, read_text, reading
from jaxhbf.io.paths.path_set import PathSet, path_set, traced_fields
from jaxhbf.io.variables import pick_variable
from jaxhbf.numerics.errors import InputError

_FIELDS = ("phase", "delay", "power", "aoa_az", "aoa_el", "aod_az", "aod_el")
"""Version 4's file names, in the order of version 3's rows. `el` is the zenith angle."""
TRACERS = {"insite": "insite", "sionna": "sionna", "matlab": "matlab", "aodt": "aodt|aerial"}
"""Each ray tracer that version 4 converts from, with what marks it in `rt_params.raytracer_name`."""
_PATH_FILE = re.compile(r"power_t\d+_tx\d+_r\d+|BS\d+_UE_\d+-\d+")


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


def _as_insite(values: list[np.ndarray], tracer: str | None, carrier: float) -> tuple[list[np.ndarray], str]:
    """The fields as Wireless InSite means them, and what was done to them. The converters keep each tracer's own."""
    phase, delay, power, aoa, aoa_el, aod, aod_el = (np.asarray(value, float) for value in values)
    done = "phases as stored"
    if tracer == "sionna":
        with np.errstate(invalid="ignore"):
            phase, done = phase - 360 * (carrier * delay % 1), "adding each delay's phase at the carrier"
    elif tracer == "matlab":
        phase, done = -phase, "reversing the phases' sign"
    elif tracer == "aodt" and (np.minimum(aoa_el, aod_el) < 0).any():
        # No zenith angle is negative. The converter that counts from the horizon also has arrivals point forward.
        aoa, aoa_el, aod_el = aoa + 180, 90 + aoa_el, 90 - aod_el
        done = "with elevations from the horizon, and arrivals along the direction of travel"
    return [phase, delay, power, aoa, aoa_el, aod, aod_el], done


def _version_4(folder: Path, parameters: Path, name: str | None, tracer: str | None) -> PathSet:
    with reading(parameters, "DeepMIMO's parameters"):
        traced = json.loads(read_text(parameters)[0])["rt_params"]
        carrier, named = float(traced["frequency"]), str(traced.get("raytracer_name") or "")
    tracer = tracer or next((key for key, mark in TRACERS.items() if re.search(mark, named, re.I)), None)
    name = _choose(folder, {file.stem.removeprefix("power_") for file in folder.glob("power_t*_tx*_r*.*")}, name)
    values = []
    for field in _FIELDS:
        files = [folder / f"{field}_{name}{suffix}" for suffix in (".npz", ".mat", ".npy")]
        values.append(pick_variable(next(filter(Path.exists, files), files[0]), None).load())
    if len({value.shape for value in values}) > 1:
        raise InputError(f"{folder}: the files of {name} differ in shape. Unpack the scenario again.")
    values, done = _as_insite(values, tracer, carrier)
    advice = f"Phases mean something else in each ray tracer: say which with --tracer {', '.join(TRACERS)}"
    how = (
        f"traced by {tracer or repr(named)}, {done}"
        if tracer or named
        else f"it names no ray tracer, so {done}. {advice}"
    )
    found = path_set(f"{name} from the DeepMIMO 4 scenario {folder} ({how})", carrier, _fields(values, 0.0))
    if tracer == "aodt":
        doubt = "DeepMIMO's converters for AODT differ in their angles: check a line of sight with `jaxhbf inspect`."
    else:
        doubt = f"The ray tracer {named!r} is unknown, so its phases were taken as those at the carrier. {advice}."
    return replace(found, doubts=(doubt,)) if tracer == "aodt" or (named and not tracer) else found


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
        (len(_FIELDS), len(tables), max((table.shape[1] for table in tables if table.size), default=1)), np.nan
    )
    for index, table in enumerate(tables):
        if table.size:
            values[:, index, : table.shape[1]] = table[: len(_FIELDS)]
    return path_set(
        f"{name} from the DeepMIMO 3 scenario {folder}", carrier, _fields(list(values), reference), receivers
    )


def is_deepmimo(folder: Path) -> bool:
    """Whether a folder is a scenario, and not samples with their parameters beside them. A moving scene is refused."""
    files = array_files(folder)
    if any(_PATH_FILE.fullmatch(file.stem) for file in files):
        return True
    if instants := {file.parent for file in folder.glob("*/power_t*_tx*_r*.*")}:
        raise InputError(
            f"{folder} is a moving DeepMIMO scene with a folder for each of {len(instants)} instants, or a collection "
            f"of scenarios. Name one of them, such as {min(instants, key=lambda one: natural(one.name))}."
        )
    return not files and any((folder / name).exists() for name in ("params.json", "params.mat"))


def read_deepmimo(folder: Path, name: str | None, tracer: str | None) -> PathSet:
    """The paths of one transmitter: `BS1` in version 3, or `t001_tx000_r000` in version 4."""
    with reading(folder, "a DeepMIMO scenario"):
        has_paths = any(folder.glob("power_t*_tx*_r*.*"))
        # One instant of a moving scene may leave its parameters to the scene.
        for place in (folder, folder.resolve().parent)[: 1 + has_paths]:
            if (place / "params.json").exists():
                return _version_4(folder, place / "params.json", name, tracer)
        if (folder / "params.mat").exists():
            if tracer:
                raise InputError(f"--tracer is for DeepMIMO 4, and {folder} is of version 3: leave it out.")
            return _version_3(folder, name)
    raise InputError(f"{folder} has DeepMIMO's paths but no params.json or params.mat: unpack the whole scenario.")
