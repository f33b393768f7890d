"""A MATLAB function in MATLAB or Octave. `jaxhbf_serve.m` is the other side.

Neither interpreter reports the code that it uses, so those files are found by their names.
"""

import contextlib
import os
import re
import sys
import time
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import scipy.io

from jaxhbf.numerics.errors import InputError
from jaxhbf.study.engine.outside.process import START_SECONDS, Answer, Process
from jaxhbf.study.own_code.functions import UserFunction, require_interpreter
from jaxhbf.study.own_code.reads import READ, Reads, quoted

CODE = re.compile(r"\.(m|p|oct|mex\w*)", re.IGNORECASE)
_START = "addpath(getenv('JAXHBF_SERVER')); jaxhbf_serve; exit"
_OCTAVE_FLAGS = ("--quiet", "--no-history", "--no-window-system", "--eval")
_MATLAB_FLAGS = ("-nodisplay", "-nosplash", "-singleCompThread", "-r")
"""MATLAB ignores the variables that keep other libraries to one thread."""
_ON_PATH = "p"
"""The journal's kind of entry for a folder."""


def _functions(folder: Path) -> Iterator[Path]:
    """Those that a folder on the path offers, with its packages, classes and private functions."""
    with contextlib.suppress(OSError):
        for entry in list(folder.iterdir()):
            if entry.name == "private" or entry.name.startswith(("+", "@")):
                yield from _functions(entry)
            elif CODE.fullmatch(entry.suffix):
                yield entry


def named_files(first: Path, folders: Iterable[Path], options: Iterable[str], *, data: bool) -> set[Path]:
    """The code in `folders` that the first file or an option names, and so on. With `data`, any other file too."""
    folders = {first.parent, *folders}
    found, texts = {first}, [first.read_text("utf-8", "replace"), *(f"'{option}'" for option in options)]
    while texts:
        text = texts.pop()
        words = set(re.findall(r"[A-Za-z]\w*", text))
        names = quoted(text) | set(re.findall(r"\b(?:load|run|cd) +([\w./-]+)", text))
        if "cd" in words:  # The current folder is on the path too.
            folders |= {first.parent / name for name in names if os.path.isdir(first.parent / name)}
        functions = (file for folder in folders for file in _functions(folder))
        named = {file for file in functions if file.stem in words or file.parent.name.removeprefix("@") in words}
        places = (folder / f"{name}{suffix}" for folder in folders for name in names for suffix in ("", ".m", ".mat"))
        named |= {file for file in places if (data or file.suffix == ".m") and os.path.isfile(file)}
        for file in {Path(os.path.normpath(file)) for file in named} - found:
            found.add(file)
            with contextlib.suppress(OSError):
                texts += [file.read_text("utf-8", "replace")] if file.suffix == ".m" else []
    return found


def _for_matlab(value: Any) -> Any:
    """Numbers as doubles, since MATLAB rounds whatever meets an integer, and `None` as the empty matrix."""
    if isinstance(value, SimpleNamespace | dict):
        return {name: _for_matlab(one) for name, one in (value if isinstance(value, dict) else vars(value)).items()}
    if value is None:
        return np.zeros((0, 0))
    return value if isinstance(value, str | bool) else np.asarray(value, np.result_type(value, np.float64))


class MatlabProcess(Process):
    """Its `call` gives the matrices with MATLAB's axes."""

    def __init__(self, program: UserFunction) -> None:
        assert program.snapshot is not None
        command = require_interpreter(program.label)
        self.octave = octave = "octave" in Path(command).name.lower()
        super().__init__("Octave" if octave else "MATLAB")
        self.file = file = program.snapshot.on_disk(self.scratch / "code")
        self.snapshot, self.folder, self.ready = program.snapshot, file.parent, uuid.uuid4().hex
        self.path: set[Path] = set()
        self.options: set[str] = set()
        self.searched, self.called = None, 0.0
        flags = _OCTAVE_FLAGS if octave else _MATLAB_FLAGS
        given = {"SERVER": Path(__file__).parent, "SCRATCH": self.scratch, "READY": self.ready}
        given |= {"FOLDER": file.parent, "FUNCTION": file.stem}
        environment = {f"JAXHBF_{name}": os.fspath(value) for name, value in given.items()}
        self.launch([command, *flags, _START], environment)

    def _wait(self) -> None:
        """Pass on what it prints, until it is ready again."""
        for line in self.child.stdout:
            printed, ready, _ = line.decode(errors="replace").partition(self.ready)
            sys.stderr.write(printed)
            if ready:
                return
        raise EOFError

    def start(self) -> None:
        with self.watched(START_SECONDS):
            self._wait()

    def call(self, arguments: dict[str, Any], seed: int, timeout: float | None) -> Answer:
        problem = {name: value for name, value in arguments.items() if name != "rng"} | {"seed": seed}
        problem |= {"H": np.moveaxis(arguments["H"], 0, -1)} if "H" in arguments else {}
        if isinstance(snapshots := arguments.get("snapshots"), np.ndarray):
            problem["snapshots"] = np.moveaxis(snapshots, (0, 1), (-1, -2))
        scratch, self.called = self.scratch, time.time()
        self.options |= {value for value in arguments.values() if isinstance(value, str)}
        scipy.io.savemat(scratch / "problem.mat", _for_matlab(problem), oned_as="column", long_field_names=True)
        with self.watched(timeout):
            self.child.stdin.write(b"\n")
            self.child.stdin.flush()
            self._wait()
        if not self.snapshot.is_in(self.folder):  # The interpreter reads a changed file again.
            raise InputError("Its files were edited during the run, which would mix two versions: run again.")
        answer = scipy.io.loadmat(scratch / "design.mat")
        if "failure" in answer:
            raise InputError(answer["failure"].tobytes().decode(errors="replace"))
        design = {name.removeprefix("design_"): value for name, value in answer.items() if name.startswith("design_")}
        return Answer(design, answer["seconds"].item())

    def reads(self) -> Reads:
        """Octave reports the data files that it opens. Code, and MATLAB's data, is found by name on the path."""
        uses = [(kind, Path(file)) for kind, _, file in self.news()]
        self.path |= {folder for kind, folder in uses if kind == _ON_PATH}
        if self.searched != (sizes := (len(self.path), len(self.options))):
            self.searched = sizes
            uses += [(READ, file) for file in named_files(self.file, self.path, self.options, data=not self.octave)]
        for kind, file in uses:
            if kind != _ON_PATH:
                # It is hashed only now, so if it changed during the call, the version that was read is unknown.
                unknown = file.is_file() and self.called < file.stat().st_mtime <= time.time()
                self.record.add(kind, str(file), "unknown" if unknown else "")
        return self.record.reads()
