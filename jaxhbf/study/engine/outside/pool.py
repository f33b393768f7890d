"""This machine's processes for users' functions: one for each thread that needs one, kept for many trials."""

import atexit
import contextlib
import random
import threading
import time
import uuid
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np

from jaxhbf.numerics.arguments import Adapter
from jaxhbf.numerics.errors import InputError
from jaxhbf.study.engine.origin import Origin
from jaxhbf.study.engine.outside.matlab import MatlabProcess
from jaxhbf.study.engine.outside.process import Answer, Process, PythonProcess
from jaxhbf.study.engine.outside.serve import seed_globals
from jaxhbf.study.own_code.files import imported_files, noting_imports, their_traceback
from jaxhbf.study.own_code.fingerprint import named_files
from jaxhbf.study.own_code.functions import UserFunction
from jaxhbf.study.own_code.reads import UPDATED, Record


@dataclass
class _Run:
    """What one run holds on this machine.

    Functions in this process share its global random generators, so they take a `turn`. `named` has the files that
    they name: what they really open is not known.
    """

    processes: set[Process] = field(default_factory=set)
    idle: dict[tuple[str, str], list[Process]] = field(default_factory=dict)
    named: dict[tuple, Record] = field(default_factory=dict)
    turn: threading.Lock = field(default_factory=threading.Lock)
    ended: bool = False


_lock = threading.Lock()
_runs: dict[str, _Run] = {}


@dataclass(frozen=True)
class Caller:
    """How one run calls plain functions. With `alone`, it has one worker. `origin` gathers the files they read."""

    timeout: float | None
    alone: bool
    run: str = field(default_factory=lambda: uuid.uuid4().hex)
    origin: Origin = field(default_factory=Origin)
    workers: int = 1
    """The threads that share a process, and so an accelerator."""

    def call(self, adapter: Adapter, *context: Any, seed: int) -> Answer:
        """Call it in a process. A function object runs here if it must, or may: a debugger then reaches it."""
        function, arguments = cast(UserFunction, adapter.function), adapter.keywords(*context)
        run = _runs.setdefault(self.run, _Run())
        if function.here is not None and (not function.travels or (self.alone and self.timeout is None)):
            with run.turn:
                return self._call_here(run, function, arguments, seed)
        return self._call_apart(run, function, arguments, seed)

    def _call_here(self, run: _Run, function: UserFunction, arguments: dict[str, Any], seed: int) -> Answer:
        given = (*arguments.values(), *arguments.get("options", {}).values())
        key = function.digest, *(texts := [one for one in given if isinstance(one, str)])
        is_first, record, modules = key not in run.named, run.named.setdefault(key, Record()), imported_files()
        for file in named_files(function.here, texts) if is_first else ():
            record.add(UPDATED, file)
        states = random.getstate(), np.random.get_state()
        seed_globals(seed)
        try:
            with noting_imports():
                start = time.perf_counter()
                answer = Answer(function(**arguments), time.perf_counter() - start)
        except Exception as error:
            raise InputError(their_traceback(error)) from error
        finally:
            random.setstate(states[0])
            np.random.set_state(states[1])
        for file in named_files(function.here, texts) if imported_files() != modules else ():
            record.add(UPDATED, file)
        self.origin.reads |= record.reads()
        self.origin.unwatched = True
        return answer

    def _call_apart(self, run: _Run, function: UserFunction, arguments: dict[str, Any], seed: int) -> Answer:
        with _lock:
            if run.ended:
                raise InputError("The run has ended.")
            idle = run.idle.setdefault((function.digest, function.attribute), [])
            fresh = not idle
            process = (MatlabProcess if function.matlab else PythonProcess)(function) if fresh else idle.pop()
            run.processes.add(process)
        try:
            if fresh:
                process.start()
            answer = process.call(arguments, seed, self.timeout)
            self.origin.reads |= process.reads()
        except BaseException:
            process.close()
            raise
        with _lock:
            ended = run.ended
            idle += [] if ended else [process]
        if ended:  # Another worker's failure has ended the run during this call.
            process.close()
        return answer


def end_processes(name: str) -> None:
    """End a run's processes on this machine, also those in the middle of a call."""
    with _lock:
        run = _runs.setdefault(name, _Run())
        processes, idle = run.processes, [process for some in run.idle.values() for process in some]
        run.processes, run.idle, run.named, run.ended = set(), {}, {}, True
    for process in processes:
        process.kill()
    for process in processes:
        process.wait()
    for process in idle:
        process.close()


@atexit.register
def _end_all() -> None:
    for run in list(_runs):
        with contextlib.suppress(OSError):
            end_processes(run)
