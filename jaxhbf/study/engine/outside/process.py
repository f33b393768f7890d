"""A child process that answers one call after another."""

import abc
import contextlib
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from jaxhbf.numerics.errors import InputError
from jaxhbf.study.engine.runtime import gpu_defaults
from jaxhbf.study.own_code.functions import UserFunction
from jaxhbf.study.own_code.reads import SCRATCH, Reads, Record

START_SECONDS = 600
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
"""The workers already fill the cores. The user's own settings win."""


class Answer(NamedTuple):
    """What a call returned, and the seconds that the function itself took."""

    result: Any
    seconds: float


def script(name: str) -> list[str]:
    """The command for a script here. -P keeps this folder off its path, where it would hide the user's modules."""
    return [sys.executable, "-P", str(Path(__file__).with_name(name))]


class Process(abc.ABC):
    """`call` raises an `InputError` for whatever goes wrong over there. The process is then of no more use.

    It runs under `warden.py`, with a scratch folder for its temporary files and for the journal of those that it uses.
    """

    def __init__(self, name: str) -> None:
        self.name, self.scratch = name, Path(tempfile.mkdtemp(prefix=SCRATCH))
        self.record, self.journal, self.heard = Record(), self.scratch / "journal", 0
        self.journal.touch()

    def launch(self, command: list[str], environment: dict[str, str]) -> None:
        """Start the command. In a session of its own, the warden survives a signal to our process group."""
        (temporary := self.scratch / "tmp").mkdir()
        environment = environment | dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(temporary))
        environment |= {"JAXHBF_JOURNAL": str(self.journal)}
        try:
            self.child: Any = subprocess.Popen(
                [*script("warden.py"), str(os.getpid()), str(self.scratch), *command],
                env=_ONE_THREAD | gpu_defaults() | dict(os.environ) | environment,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                start_new_session=True,
            )
        except OSError as error:
            shutil.rmtree(self.scratch, ignore_errors=True)
            raise InputError(f"{self.name} could not be started: {error}.") from None

    def news(self) -> list[list[str]]:
        """The journal's new entries, each a kind of use, a digest and a file."""
        with self.journal.open("rb") as journal:
            journal.seek(self.heard)
            entries = journal.read().split(b"\0")[:-1]
        self.heard += sum(len(entry) + 1 for entry in entries)
        return [os.fsdecode(entry).split("\t", 2) for entry in entries]

    def reads(self) -> Reads:
        """The user's files that it has read so far."""
        for kind, digest, file in self.news():
            self.record.add(kind, file, digest)
        return self.record.reads()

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
        if sys.platform == "win32":  # There, the warden gets no signal that it could act on.
            with contextlib.suppress(psutil.Error):
                for member in psutil.Process(self.child.pid).children(recursive=True):
                    with contextlib.suppress(psutil.Error):
                        member.kill()
        self.child.terminate()

    def wait(self) -> None:
        """After `kill`, wait until nothing of it is left."""
        self.child.wait()
        shutil.rmtree(self.scratch, ignore_errors=True)

    def close(self) -> None:
        """End it, and free what it held."""
        self.kill()
        self.wait()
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

    def __init__(self, program: UserFunction) -> None:
        super().__init__("Python")
        self.launch(script("serve.py"), {})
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
        file = program.snapshot and str(program.snapshot.on_disk(self.scratch / "code"))
        self._ask((sys.path, file, program.attribute, program.pickled), START_SECONDS)

    def call(self, arguments: dict[str, Any], seed: int, timeout: float | None) -> Answer:
        return self._ask((seed, arguments), timeout)
