"""Runs a command, and sees that nothing of it is left: `warden.py PARENT SCRATCH COMMAND...`.

When the command ends, when jaxhbf dies in any way, or on SIGTERM, it kills all that the command has started and
removes the scratch folder. Then it ends as the command did. It is run as a script, and imports nothing of jaxhbf.
"""

import contextlib
import ctypes
import os
import shutil
import signal
import subprocess
import sys
import time

import psutil

POLL_SECONDS = 0.1
TIDY_SECONDS = 1
POSIX = os.name == "posix"
_PR_SET_CHILD_SUBREAPER = 36


def _is_alive(process: psutil.Process) -> bool:
    with contextlib.suppress(psutil.Error):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def _tidies_up(process: psutil.Process) -> bool:
    """Python's resource tracker frees a pool's semaphores and shared memory, and ends, once the pool is gone."""
    with contextlib.suppress(psutil.Error):
        return "resource_tracker import main" in " ".join(process.cmdline())
    return False


def _kill_all(group: int, seen: set[psutil.Process]) -> None:
    deadline = time.monotonic() + TIDY_SECONDS
    while time.monotonic() < deadline + TIDY_SECONDS:
        seen.update(psutil.Process().children(recursive=True))
        if not (living := list(filter(_is_alive, seen))):
            break
        for process in living:
            if time.monotonic() > deadline or not _tidies_up(process):
                with contextlib.suppress(psutil.Error):
                    process.kill()
        time.sleep(POLL_SECONDS / 20)
    if POSIX:
        with contextlib.suppress(OSError):
            os.killpg(group, signal.SIGKILL)


def _watch(parent: psutil.Process, command: list[str]) -> int:
    """The command's exit status."""
    stops, seen = [], set()
    signal.signal(signal.SIGTERM, lambda *_: stops.append(True))
    # On Linux orphans then become our children, even those that left the process group. Elsewhere we keep a list.
    adopts = sys.platform == "linux" and ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0) == 0
    child = subprocess.Popen(command, stdin=0, stdout=1, start_new_session=True)
    try:
        while child.poll() is None and not stops and _is_alive(parent):
            if not adopts:
                seen.update(psutil.Process().children(recursive=True))
            time.sleep(POLL_SECONDS)
    finally:
        _kill_all(child.pid, seen)
    status = child.wait()
    with contextlib.suppress(ChildProcessError):
        while adopts and os.waitpid(-1, os.WNOHANG)[0]:
            pass
    return status


def main() -> None:
    """Run the command on our standard input and output."""
    parent, scratch, *command = sys.argv[1:]
    try:
        status = _watch(psutil.Process(int(parent)), command)
    except (psutil.NoSuchProcess, OSError) as error:
        sys.exit(f"{command[0]} could not be started: {error}")
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
    if POSIX and status < 0:
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        with contextlib.suppress(OSError):  # SIGKILL has no handler to reset.
            signal.signal(-status, signal.SIG_DFL)
        os.kill(os.getpid(), -status)
    sys.exit(status)


if __name__ == "__main__":
    main()
