"""Where a chunk's designs came from, and whether they still hold.

A chunk names the user's files from the folder of their code, and that folder from the study's. So a project that is
moved or copied as a whole is checked against its own files.
"""

import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from packaging.version import Version

from jaxhbf.metrics.metric import Metric
from jaxhbf.study.scenario.case import Case
from jaxhbf.study.scenario.code import Snapshot, relative
from jaxhbf.study.scenario.corrections import corrections_of
from jaxhbf.study.scenario.description import plain_data
from jaxhbf.study.scenario.reads import MISSING, Reads, digest_of

MOST_NAMED = 3


@dataclass
class Origin:
    """What is noted while a chunk is computed."""

    run: str = ""
    reads: Reads = field(default_factory=dict)
    completed: bool = False
    """Whether jaxhbf added digital matrices to a plain function's, outside its time."""


class Stored(NamedTuple):
    """A stored chunk's origin. `files` is `None` in format version 1, which recorded none."""

    release: Version
    code: str
    portable_code: str
    files: list[dict[str, str]] | None
    run: str
    completed: bool

    @staticmethod
    def of(arrays: dict[Any, Any], case: Case) -> "Stored":
        """From a chunk's arrays."""
        return Stored(
            Version(str(arrays["release"])),
            str(arrays.get("code", case.code)),
            str(arrays.get("portable_code")),
            json.loads(str(arrays["files"])) if "files" in arrays else None,
            str(arrays.get("run", "")),
            bool(arrays.get("completed", False)),
        )

    def is_of(self, case: Case, folder: Path) -> bool:
        """Whether it is from this code: in the same place, or in the same place as seen from the study's folder."""
        return self.code == case.code or self.portable_code == _portable_code(case, folder)


def _snapshots(case: Case) -> list[Snapshot]:
    return [part.source for part in case.parts if part.source]


def _portable_code(case: Case, folder: Path) -> str:
    return "".join(part.source.digest_from(folder) if part.source else part.digest for part in case.parts)


def _home(case: Case) -> Path:
    return next((snapshot.folder for snapshot in _snapshots(case)), Path.cwd())


def _entry(file: str, digest: str, case: Case, folder: Path) -> dict[str, str]:
    """The code may have reached a whole path from its own file, or have it written out. In doubt, keep both."""
    if not os.path.isabs(file):
        return {"digest": digest, "path": Path(file).as_posix()}
    home, snapshots = _home(case), _snapshots(case)
    project = next((one for one in (home, *home.parents) if folder.resolve().is_relative_to(one)), home)
    texts = [text.decode(errors="replace") for snapshot in snapshots for _, text in snapshot.files]
    texts.append(str(plain_data(vars(case.method))))
    inside = project != project.parent and Path(file).is_relative_to(project)
    moves = snapshots and inside and not any(project.as_posix() in text for text in texts)
    return {"digest": digest, "from_code": relative(Path(file), home).as_posix()} | ({} if moves else {"path": file})


def stored_arrays(origin: Origin, case: Case, folder: Path) -> dict[str, Any]:
    """What `Stored.of` reads, but for the release."""
    files = [_entry(file, digest, case, folder) for file, digest in sorted(origin.reads.items())]
    code = {"code": case.code, "portable_code": _portable_code(case, folder), "files": json.dumps(files)}
    return code | {"run": origin.run, "completed": origin.completed}


def _changed(files: list[dict[str, str]], case: Case) -> list[str]:
    """A file with two names must be under one of them, and be unchanged under each that exists."""
    found = []
    for entry in files:
        places = [os.path.normpath(_home(case) / entry["from_code"])] if "from_code" in entry else []
        places += [entry["path"]] if "path" in entry else []
        digests = {place: digest for place in places if (digest := digest_of(place)) != MISSING}
        found += [place for place, now in (digests or {places[-1]: MISSING}).items() if now != entry["digest"]][:1]
    return found


def listed(files: list[str]) -> str:
    """Some files' names for a message, from the current folder if they are in it."""
    here = Path.cwd()
    names = sorted({str(path.relative_to(here) if path.is_relative_to(here) else path) for path in map(Path, files)})
    more = len(names) - MOST_NAMED
    return ", ".join(names[:MOST_NAMED]) + f" and {more} more" * (more > 0)


def why_outdated(stored: Stored, case: Case, scheme: str, folder: Path) -> str | None:
    """Why a chunk's designs must be computed again, if they must."""
    for release, subject, _ in corrections_of(case):
        if stored.release < Version(release):
            return f"{subject} was corrected in jaxhbf {release}"
    if case.code and stored.files is None:
        return f"An earlier jaxhbf did not record which files {scheme} reads"
    if not stored.is_of(case, folder):
        has_metric_class = any(issubclass(part.kind, Metric) for part in case.own)
        return (
            f"A metric's class is new or has changed, or the code of {scheme}"
            if has_metric_class
            else f"The code of {scheme} has changed"
        )
    if files := _changed(stored.files or [], case):
        return f"{scheme} uses {listed(files)}, which {'has' if len(files) == 1 else 'have'} changed"
    return None
