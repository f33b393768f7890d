"""The process that calls a user's Python function. It is run as a script, and imports nothing of jaxhbf.

It reads pickles from standard input and answers each on standard output: first where the function is, and then one
set of arguments after another. It ends when the input does.
"""

import contextlib
import importlib.util
import os
import pickle
import random
import signal
import sys
import time
import traceback
from collections.abc import Callable
from typing import Any

import cloudpickle
import numpy as np


def _function(search: list[str], file: str | None, attribute: str, pickled: bytes) -> Callable:
    sys.path[:] = search if file is None else [os.path.dirname(file), *search]
    if file is None:
        return pickle.loads(pickled)
    sys.argv = [file]
    spec: Any = importlib.util.spec_from_file_location("_jaxhbf_own", file)
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    with open(file, "rb") as source:  # The loader could take the bytecode of an earlier version.
        exec(compile(source.read(), file, "exec", dont_inherit=True), vars(module))
    return getattr(module, attribute)


def seed_globals(seed: int) -> None:
    """Code that uses a global generator gives the same trial whichever process runs it."""
    random.seed(seed)
    np.random.seed(seed)
    if torch := sys.modules.get("torch"):
        torch.manual_seed(seed)


def main() -> None:
    """Serve until the input ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    function = None
    with contextlib.suppress(EOFError, BrokenPipeError):
        while True:
            request = pickle.load(requests)
            try:
                if function is None:
                    function, result, seconds = _function(*request), None, 0.0
                else:
                    seed_globals(request[0])
                    start = time.perf_counter()
                    result = function(**request[1])
                    seconds = time.perf_counter() - start
                answer = (None, cloudpickle.dumps(result), seconds)
            except BaseException as error:
                report = traceback.TracebackException.from_exception(error)
                report.stack[:] = [frame for frame in report.stack if frame.filename != __file__]
                answer = ("".join(report.format()).rstrip(), b"", 0.0)
            sys.stdout.flush()
            pickle.dump(answer, answers)
            answers.flush()


if __name__ == "__main__":
    main()
