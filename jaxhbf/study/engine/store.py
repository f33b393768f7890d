"""A study's folder: who may write to it, and the finished chunks in it."""

import contextlib
import importlib.metadata
import json
import uuid
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock
import numpy as np
from packaging.version import Version

from jaxhbf.io.files import atomic, reading, require_version, save_arrays
from jaxhbf.numerics.checks import InputError
from jaxhbf.study.scenario.description import plain_data
from jaxhbf.study.scenario.resolve import all_settings
from jaxhbf.study.scenario.source import Source
from jaxhbf.study.scenario.tables import Scenario

FORMAT_VERSION = 1
_OUTPUTS = (
    *("results.nc", "results.csv", "results.mat"),
    *(f"{plot}.{kind}" for plot in ("tradeoff", "distribution", "power", "*_vs_*") for kind in ("png", "pdf")),
)


class OtherStudy(InputError):
    """The folder belongs to a different study."""


def identity(scenario: Scenario, source: Source) -> dict[str, Any]:
    """What makes two runs the same study: everything but the schemes and the number of trials."""
    keys = {"seed": scenario.seed, "weights": scenario.weights, "double": scenario.double}
    keys["channel"] = source.digest() if source.arrays else {"redraw_gains": scenario.channel.redraw_gains}
    return plain_data(keys | all_settings(scenario, source))


def _earlier(name: str, value: Any) -> str:
    if name == "channel":
        return name
    values = value if isinstance(value, list) else [value]
    return f"{name}, which was " + ("not set" if value is None else " and ".join(map(str, values)))


def require_same_study(folder: Path, study: dict[str, Any]) -> None:
    """Refuse a folder that holds anything else's results."""
    marker = folder / "study.json"
    if not marker.exists():
        for pattern in _OUTPUTS:
            for file in folder.glob(pattern):
                raise OtherStudy(
                    f"{file} is not from a study that can continue, and would be overwritten: choose another --out."
                )
        return
    with reading(marker, "a study's record"):
        saved = json.loads(marker.read_text(encoding="utf-8"))
        require_version(marker, saved["format_version"], FORMAT_VERSION)
        before = saved["study"]
    if changed := sorted(name for name in before | study if before.get(name) != study.get(name)):
        raise OtherStudy(
            f"{folder} holds a different study, and nothing was changed. It differs in "
            f"{'; '.join(_earlier(name, before.get(name)) for name in changed)}. "
            "Choose another --out: only the trials and the schemes may change."
        )


@contextlib.contextmanager
def claim(folder: Path, study: dict[str, Any]) -> Iterator[None]:
    """Hold the folder for one run. The system frees the lock if the run is killed."""
    require_same_study(folder, study)
    lock = filelock.FileLock(folder / ".lock", timeout=0)
    try:
        (folder / "chunks").mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"Another run is writing to {folder}: wait for it, or choose another --out.") from None
    except OSError as error:
        raise InputError(f"{folder} cannot be written: {error.strerror}. Choose another --out.") from None
    try:
        require_same_study(folder, study)
        for leftover in (*folder.glob(".*.partial"), *folder.glob("chunks/.*.partial")):
            leftover.unlink()
        if not (folder / "study.json").exists():
            with atomic(folder / "study.json") as scratch:
                scratch.write_text(
                    json.dumps({"format_version": FORMAT_VERSION, "study": study}, indent=1), encoding="utf-8"
                )
        yield
    finally:
        lock.release()


def save_chunk(folder: Path, case: str, **columns: np.ndarray) -> None:
    """Store the `numbers`, `trials`, `rates` and `statuses` of finished designs.

    The release lets a later one, which has corrected a method, tell which chunks to compute again.
    """
    release = {"release": importlib.metadata.version("jaxhbf")}
    save_arrays(folder / "chunks" / f"{case}-{uuid.uuid4().hex[:12]}.npz", columns | release, matlab=False)


def saved_chunks(folder: Path, case: str) -> Iterator[tuple[Version, list[tuple[tuple[float, ...], int, float, int]]]]:
    """Each chunk's release, with its designs' numbers, trial, rate and status. A damaged one is computed again."""
    for file in sorted(folder.glob(f"chunks/{case}-*.npz")):
        try:
            with file.open("rb") as stream, np.load(stream) as chunk:
                numbers, *rest = (chunk[name].tolist() for name in ("numbers", "trials", "rates", "statuses"))
                release = Version(str(chunk["release"]))
        except (OSError, ValueError, EOFError, KeyError, zipfile.BadZipFile):
            continue
        yield release, list(zip(map(tuple, numbers), *rest, strict=True))
