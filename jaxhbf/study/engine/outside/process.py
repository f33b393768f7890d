"""A child process that answers one call after another."""

import abc
import contextlib
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from jaxhbf.numerics.errors import InputError
from jaxhbf.study.scenario.program import Program

START_SECONDS = 600
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
"""The workers already fill the cores. The user's own settings win."""


class Answer(NamedTuple):
    """What a call returned, and the seconds that the function itself took."""

    result: Any
    seconds: float


class Process(abc.ABC):
    """`call` raises an `InputError` for whatever goes wrong over there. The process is then of no more use."""

    def __init__(self, name: str, command: list[str], environment: dict[str, str]) -> None:
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        try:
            self.child: Any = subprocess.Popen(command, env=_ONE_THREAD | dict(os.environ) | environment, **pipes)
        except OSError as error:
            raise InputError(f"{name} could not be started: {error}.") from None
        self.name = name

    @abc.abstractmethod
    def start(self) -> None:
        """Wait until it is ready."""

    @abc.abstractmethod
    def call(self, arguments: dict[str, Any], seed: int, timeout: float | None) -> Answer:
        """Call the function."""

    def kill(self) -> None:
        """End it, and what it has started."""
        if self.child.poll() is not None:
            return
        with contextlib.suppress(psutil.Error):
            for member in psutil.Process(self.child.pid).children(recursive=True):
                with contextlib.suppress(psutil.Error):
                    member.kill()
        self.child.kill()

    def close(self) -> None:
        """End it, and free what it held."""
        self.kill()
        with contextlib.suppress(OSError), self.child:
            pass

    @contextlib.contextmanager
    def watched(self, timeout: float | None) -> Iterator[None]:
        """Turn the end of the process, or of the time, into an error that says so."""
        late = threading.Event()
        timer = threading.Timer(timeout, lambda: (late.set(), self.kill())) if timeout else None
        try:
            if timer:
                timer.daemon = True
                timer.start()
            yield
        except (EOFError, BrokenPipeError, pickle.UnpicklingError):
            if late.is_set():
                raise InputError(f"It did not answer within the --timeout of {timeout:g} s, and was stopped.") from None
            with contextlib.suppress(subprocess.TimeoutExpired):
                self.child.wait(5)
            status = self.child.returncode
            how = f"by the signal {signal.Signals(-status).name}" if status and status < 0 else f"with status {status}"
            raise InputError(f"{self.name} crashed or was told to exit: it ended {how}.") from None
        finally:
            if timer:
                timer.cancel()


class PythonProcess(Process):
    """See `serve.py`."""

    def __init__(self, program: Program) -> None:
        # -P keeps this folder off its path, where our file names would hide the user's modules.
        super().__init__("Python", [sys.executable, "-P", str(Path(__file__).with_name("serve.py"))], {})
        self.program = program

    def _ask(self, request: tuple, timeout: float | None) -> Answer:
        with self.watched(timeout):
            pickle.dump(request, self.child.stdin, pickle.HIGHEST_PROTOCOL)
            self.child.stdin.flush()
            failure, result, seconds = pickle.load(self.child.stdout)
        if failure:
            raise InputError(failure)
        try:
            return Answer(pickle.loads(result), seconds)
        except Exception as error:
            raise InputError(f"What it returned cannot be read ({error}): return a dictionary of arrays.") from None

    def start(self) -> None:
        program = self.program
        file = program.snapshot and str(program.snapshot.on_disk())
        self._ask((sys.path, file, program.attribute, program.pickled), START_SECONDS)

    def call(self, arguments: dict[str, Any], seed: int, timeout: float | None) -> Answer:
        return self._ask((seed, arguments), timeout)
