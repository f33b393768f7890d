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
from jaxhbf.numerics.errors import InputError
from jaxhbf.study.engine.chunk import Finished
from jaxhbf.study.scenario.case import Case
from jaxhbf.study.scenario.description import plain_data
from jaxhbf.study.scenario.points import all_settings
from jaxhbf.study.scenario.resolve import Setup
from jaxhbf.study.scenario.settings import SETTINGS
from jaxhbf.study.scenario.tables import part_name, stored_form

FORMAT_VERSION = 1
MOST_WAITING = 32
WORTH_SAVING = 0.25
"""Seconds of work."""
_OUTPUTS = (
    *("results.nc", "results.csv", "results.mat", "results.tex"),
    *(f"{plot}.{kind}" for plot in ("tradeoff", "distribution", "power", "time", "*_vs_*") for kind in ("png", "pdf")),
)


class OtherStudy(InputError):
    """The folder belongs to a different study."""


def identity(setup: Setup) -> dict[str, Any]:
    """What makes two runs the same study: all but the schemes, the number of trials and the length of a sweep."""
    scenario, source = setup.scenario, setup.source
    keys = {"seed": scenario.seed, "weights": scenario.weights, "double": scenario.double}
    keys["channel"] = source.digest() if source.arrays else {"redraw_gains": scenario.channel.redraw_gains}
    if (model := part_name(scenario.model or "paper")) != "paper":
        keys["model"] = model
    return plain_data(keys | all_settings(scenario, source))


def _earlier(name: str, value: Any) -> str:
    if name == "channel":
        return name
    values = value if isinstance(value, list) else [value]
    return f"{name}, which was " + ("not set" if value is None else " and ".join(map(str, values)))


def _continues(name: str, before: Any, now: Any) -> bool:
    """Whether a key is as it was, or is a sweep with more points or fewer."""
    if before == now or name not in SETTINGS:
        return before == now
    if before is None or now is None:  # A default may be one of a sweep's points.
        return len(before or now or ()) > 1
    return set(before) <= set(now) or set(now) <= set(before)


def read_record(folder: Path) -> dict[str, Any]:
    """`study.json`: the `study`'s identity with every point that was asked for, and its latest `scenario`."""
    with reading(marker := folder / "study.json", "a study's record"):
        saved = json.loads(marker.read_text(encoding="utf-8"))
        require_version(marker, saved["format_version"], FORMAT_VERSION)
        return saved | {"study": dict(saved["study"])}


def require_same_study(folder: Path, study: dict[str, Any]) -> dict[str, Any]:
    """Refuse a folder that holds anything else's results. Gives its record, if it has one."""
    if not (folder / "study.json").exists():
        for pattern in _OUTPUTS:
            for file in folder.glob(pattern):
                raise OtherStudy(
                    f"{file} is not from a study that can continue, and would be overwritten: choose another --out."
                )
        return {}
    record = read_record(folder)
    before = record["study"]
    if changed := sorted(name for name in before | study if not _continues(name, before.get(name), study.get(name))):
        raise OtherStudy(
            f"{folder} holds a different study, and nothing was changed. It differs in "
            f"{'; '.join(_earlier(name, before.get(name)) for name in changed)}. "
            "Choose another --out: only the trials and the schemes may change, and a sweep may gain points."
        )
    return record


@contextlib.contextmanager
def claim(folder: Path, setup: Setup) -> Iterator["ChunkWriter"]:
    """Hold the folder for one run. The system frees the lock if the run is killed."""
    study, writer = identity(setup), ChunkWriter(folder)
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
        before = require_same_study(folder, study)
        for leftover in (*folder.glob(".*.partial"), *folder.glob("chunks/.*.partial")):
            leftover.unlink()
        longer = {name: values for name, values in before.get("study", {}).items() if name in SETTINGS}
        study |= {name: values for name, values in longer.items() if len(values) > len(study.get(name, ()))}
        record = {"format_version": FORMAT_VERSION, "study": study, "scenario": stored_form(setup.scenario)}
        record |= {"model_code": model.digest} if (model := setup.source.model) and model.digest else {}
        if record != before:
            with atomic(folder / "study.json") as scratch:
                scratch.write_text(json.dumps(record, indent=1), encoding="utf-8")
        try:
            yield writer
        finally:
            writer.flush()
    finally:
        lock.release()


class ChunkWriter:
    """Stores finished designs. Very quick ones are gathered first, as a file for each would cost more than they do."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.waiting: dict[Case, list[Finished]] = {}

    def add(self, case: Case, finished: Finished) -> None:
        """Store them now, or soon."""
        waiting = self.waiting.setdefault(case, [])
        waiting += [finished] * bool(len(finished.trials))
        if (
            not case.programs
            or len(waiting) >= MOST_WAITING
            or sum(one.seconds.sum() for one in waiting) > WORTH_SAVING
        ):
            self.flush()

    def flush(self) -> None:
        """Store all that waits."""
        while self.waiting:
            case, parts = self.waiting.popitem()
            if parts:
                save_chunk(self.folder, case, Finished(*map(np.concatenate, zip(*parts, strict=True))))


def save_chunk(folder: Path, case: Case, finished: Finished) -> None:
    """The release, and the digest of the user's own code, tell a later run which chunks to compute again."""
    origin = {"release": importlib.metadata.version("jaxhbf"), "code": case.code}
    name = f"{case.identity}-{uuid.uuid4().hex[:12]}.npz"
    save_arrays(folder / "chunks" / name, finished._asdict() | origin, matlab=False)


def saved_chunks(folder: Path, case: Case) -> Iterator[tuple[Version, str, Finished]]:
    """Each chunk's release, code and designs. A damaged one is left out, and so computed again."""
    for file in sorted(folder.glob(f"chunks/{case.identity}-*.npz")):
        try:
            with file.open("rb") as stream, np.load(stream) as chunk:
                # Release 0.1 recorded no times.
                stored = dict.fromkeys(("seconds", "moved"), np.zeros(len(chunk["trials"]))) | dict(chunk)
            finished = Finished(*(stored[name] for name in Finished._fields))
            release = Version(str(stored["release"]))
        except (OSError, ValueError, EOFError, KeyError, zipfile.BadZipFile):
            continue
        yield release, str(stored.get("code", case.code)), finished
