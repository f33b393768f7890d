"""A MATLAB function in MATLAB or Octave. `jaxhbf_serve.m` is the other side."""

import os
import sys
import tempfile
import uuid
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import scipy.io

from jaxhbf.numerics.errors import InputError
from jaxhbf.study.engine.outside.process import START_SECONDS, Answer, Process
from jaxhbf.study.scenario.program import Program, interpreter

_START = "addpath(getenv('JAXHBF_SERVER')); jaxhbf_serve; exit"


def _for_matlab(value: Any) -> Any:
    """Numbers as doubles, since MATLAB rounds whatever meets an integer, and `None` as the empty matrix."""
    if isinstance(value, SimpleNamespace | dict):
        return {name: _for_matlab(one) for name, one in (value if isinstance(value, dict) else vars(value)).items()}
    if value is None:
        return np.zeros((0, 0))
    return value if isinstance(value, str | bool) else np.asarray(value, np.result_type(value, np.float64))


class MatlabProcess(Process):
    """Its `call` gives the matrices with MATLAB's axes."""

    def __init__(self, program: Program) -> None:
        assert program.snapshot is not None
        if (command := interpreter()) is None:
            raise InputError("Neither matlab nor octave is on this worker's PATH.")
        octave, file = "octave" in Path(command).name, program.snapshot.on_disk()
        self.snapshot, self.folder = program.snapshot, file.parent
        self.scratch, self.ready = tempfile.TemporaryDirectory(prefix="jaxhbf-"), uuid.uuid4().hex
        flags = (
            ["--quiet", "--no-history", "--no-window-system", "--eval"] if octave else ["-nodisplay", "-nosplash", "-r"]
        )
        given = {"SERVER": Path(__file__).parent, "SCRATCH": self.scratch.name, "READY": self.ready}
        given |= {"FOLDER": file.parent, "FUNCTION": file.stem}
        environment = {f"JAXHBF_{name}": os.fspath(value) for name, value in given.items()}
        super().__init__("Octave" if octave else "MATLAB", [command, *flags, _START], environment)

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
        problem["H"] = np.moveaxis(arguments["H"], 0, -1)
        scratch = Path(self.scratch.name)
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

    def close(self) -> None:
        super().close()
        self.scratch.cleanup()
