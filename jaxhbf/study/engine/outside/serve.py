"""The process that calls a user's Python function. It is run as a script, and imports nothing of jaxhbf.

It reads pickles from standard input and answers each on standard output: first where the function is, and then one
set of arguments after another. It ends when the input does.
"""

import contextlib
import importlib
import importlib.util
import os
import pickle
import random
import signal
import sys
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

MODULE = "_jaxhbf_own"
_LOADER = """__file__ = {!a}
exec(compile(__import__("pathlib").Path(__file__).read_bytes(), __file__, "exec", dont_inherit=True))
"""
"""The user's file as a module that a spawned process can import too, whatever the file is called."""


def _record_reads() -> Any:
    """From now on, note in the journal which files this process uses."""
    spec: Any = importlib.util.spec_from_file_location("_jaxhbf_reads", Path(__file__).parents[2] / "own_code/reads.py")
    reads = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(reads)
    reads.watch_process(record := reads.Record(os.environ["JAXHBF_JOURNAL"]))
    return record


def _function(search: list[str], file: str | None, attribute: str, pickled: bytes) -> Callable:
    if file is None:
        sys.path[:] = search
        return pickle.loads(pickled)
    folder = Path(os.environ["JAXHBF_JOURNAL"]).parent
    (folder / f"{MODULE}.py").write_text(_LOADER.format(file))
    sys.path[:], sys.argv = [os.path.dirname(file), *search, str(folder)], [file]
    return getattr(importlib.import_module(MODULE), attribute)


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
    function, record = None, _record_reads()
    with contextlib.suppress(EOFError, BrokenPipeError):
        while True:
            request = pickle.load(requests)
            try:
                if function is None:
                    function, result, seconds = _function(*request), None, 0.0
                else:
                    record.add_named([*request[1].values(), *request[1].get("options", {}).values()])
                    seed_globals(request[0])
                    start = time.perf_counter()
                    result = function(**request[1])
                    seconds = time.perf_counter() - start
                answer = (None, cloudpickle.dumps(result), seconds)
            except BaseException as error:
                report = traceback.TracebackException.from_exception(error)
                ours = (__file__, f"{MODULE}.py", importlib.__file__, "importlib._bootstrap>", "_bootstrap_external>")
                report.stack[:] = [frame for frame in report.stack if not frame.filename.endswith(ours)]
                answer = ("".join(report.format()).rstrip(), b"", 0.0)
            sys.stdout.flush()
            pickle.dump(answer, answers)
            answers.flush()


if __name__ == "__main__":
    main()
elif __name__ == "__mp_main__":  # In a process that the function has spawned.
    _record_reads()
