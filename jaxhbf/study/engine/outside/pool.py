"""This machine's processes for users' functions: one for each thread that needs one, kept for many trials."""

import atexit
import contextlib
import random
import threading
import time
import uuid
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxhbf.numerics.errors import InputError
from jaxhbf.study.engine.origin import Origin
from jaxhbf.study.engine.outside.matlab import MatlabProcess
from jaxhbf.study.engine.outside.process import Answer, Process, PythonProcess
from jaxhbf.study.engine.outside.serve import seed_globals
from jaxhbf.study.scenario import reads, resident
from jaxhbf.study.scenario.code import their_traceback
from jaxhbf.study.scenario.program import Program

_lock = threading.Lock()
_all: dict[str, set[Process]] = {}
_idle: dict[tuple[str, str, str], list[Process]] = defaultdict(list)
_ended: set[str] = set()
_turns: dict[str, threading.Lock] = {}
"""For each run. Functions in this process share its global random generators, so they take turns."""


@dataclass(frozen=True)
class Caller:
    """How one run calls plain functions. With `alone`, it has one worker. `origin` gathers the files they read."""

    timeout: float | None
    alone: bool
    run: str = field(default_factory=lambda: uuid.uuid4().hex)
    origin: Origin = field(default_factory=Origin)
    workers: int = 1
    """The threads that share a process, and so an accelerator."""

    def call(self, program: Program, arguments: dict[str, Any], seed: int) -> Answer:
        """Call it in a process. A function object runs here if it must, or may: a debugger then reaches it."""
        if program.here is not None and (not program.travels or (self.alone and self.timeout is None)):
            with _turns.setdefault(self.run, threading.Lock()):
                return self._call_here(program, arguments, seed)
        with reads.watching():
            return self._call_apart(program, arguments, seed)

    def _call_here(self, program: Program, arguments: dict[str, Any], seed: int) -> Answer:
        states = random.getstate(), np.random.get_state()
        seed_globals(seed)
        resident.add_named(program.digest, [*arguments.values(), *arguments.get("options", {}).values()])
        try:
            with resident.running([program.digest]):
                start = time.perf_counter()
                answer = Answer(program(**arguments), time.perf_counter() - start)
        except Exception as error:
            raise InputError(their_traceback(error)) from error
        finally:
            random.setstate(states[0])
            np.random.set_state(states[1])
        self.origin.reads |= resident.reads_of([program.digest])
        return answer

    def _call_apart(self, program: Program, arguments: dict[str, Any], seed: int) -> Answer:
        with _lock:
            if self.run in _ended:
                raise InputError("The run has ended.")
            idle = _idle[self.run, program.digest, program.attribute]
            fresh = not idle
            process = (MatlabProcess if program.matlab else PythonProcess)(program) if fresh else idle.pop()
            _all.setdefault(self.run, set()).add(process)
        try:
            if fresh:
                process.start()
            answer = process.call(arguments, seed, self.timeout)
            self.origin.reads |= process.reads()
        except BaseException:
            process.close()
            raise
        with _lock:
            ended = self.run in _ended
            idle += [] if ended else [process]
        if ended:  # Another worker's failure has ended the run during this call.
            process.close()
        return answer


def end_processes(run: str) -> None:
    """End a run's processes on this machine, also those in the middle of a call."""
    with _lock:
        _ended.add(run)
        _turns.pop(run, None)
        processes = _all.pop(run, set())
        idle = [process for key in list(_idle) if key[0] == run for process in _idle.pop(key)]
    for process in processes:
        process.kill()
    for process in processes:
        process.wait()
    for process in idle:
        process.close()


@atexit.register
def _end_all() -> None:
    for run in list(_all):
        with contextlib.suppress(OSError):
            end_processes(run)
