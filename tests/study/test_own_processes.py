"""Nothing that the user's code starts outlives the command."""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import psutil
import pytest

from jaxhbf import InputError, study
from jaxhbf.study.engine.outside import matlab
from jaxhbf.study.own_code import functions
from tests.command import jaxhbf
from tests.study.own_code import BEAMS, FLAGS, OCTAVE, needs_octave, project, run, write  # noqa: F401
from tests.study.test_cluster import DASK, LOOPBACK, process, started_scheduler
from tests.study.test_stale_results import CLASSES, rates_with

STARTERS = """
import concurrent.futures, multiprocessing, os, subprocess, tempfile, time

def read(name):
    return float(open(name).read())

def spawning(H):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return beams(pool.apply(read, ["step.txt"]))

def start():
    global pool
    pool = concurrent.futures.ProcessPoolExecutor(1)
    detached = subprocess.Popen(["sleep", "300"], start_new_session=True)
    with open("started.part", "w") as file:
        print(tempfile.mkdtemp(), os.getpid(), pool.submit(os.getpid).result(), detached.pid, file=file)
    os.rename("started.part", "started")

def returning(H):
    os.path.exists("started") or start()
    return beams(1)

def crashing(H):
    start()
    os.kill(os.getpid(), 9)

def waiting(H):
    start()
    time.sleep(300)

def preallocating(H):
    raise ValueError(os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"])
"""


def leftovers():
    folder, *pids = Path("started").read_text().split()
    found = [folder] * Path(folder).exists()
    for pid in pids:
        with contextlib.suppress(psutil.NoSuchProcess):
            found += [pid] * (psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE)
    return found


def eventually(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def kill_while_waiting(how, *flags):
    write("mine.py", BEAMS + STARTERS)
    command = [sys.executable, "-m", "jaxhbf", "run", *map(str, flags), "--method", "mine.py:waiting"]
    with subprocess.Popen(command) as started:
        try:
            eventually(lambda: Path("started").exists() or started.poll() is not None)
            assert len(leftovers()) == 4
        finally:
            started.send_signal(how)
    eventually(lambda: not leftovers())


@pytest.mark.slow
def test_a_spawned_pool_works_and_its_files_count():
    write("my-file.py", BEAMS + STARTERS)
    write("step.txt", "1")
    run("my-file.py:spawning", "--trials", 1)
    write("step.txt", "2")
    assert "uses step.txt, which has changed" in run("my-file.py:spawning", "--trials", 1)[0]


@pytest.mark.parametrize(
    ("name", "timeout", "message"),
    [("returning", 60, "Reused"), ("crashing", 60, "by the signal SIGKILL"), ("waiting", 3, "--timeout of 3 s")],
)
def test_nothing_is_left_when_the_command_ends(name, timeout, message, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", tempfile.mkdtemp(dir=tmp_path))
    write("mine.py", BEAMS + STARTERS)
    ended = jaxhbf("run", *FLAGS, "--method", f"mine.py:{name}", "--timeout", timeout)
    assert ended.status == (0 if name == "returning" else 2) and message in ended.err, ended.err
    assert not leftovers() and not os.listdir(tempfile.gettempdir())


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_nothing_is_left_when_the_command_is_killed(how):
    kill_while_waiting(how, *FLAGS)


@pytest.mark.slow
def test_a_cluster_is_freed_by_a_killed_command_and_records_files():

    with (
        started_scheduler() as (_, address),
        process("-c", DASK, "worker", address, "--nthreads", 1, "--no-nanny", *LOOPBACK),
    ):
        flags = (*FLAGS[:-4], "--out", "out", "--scheduler", address)
        kill_while_waiting(signal.SIGKILL, *flags)

        write("own.py", BEAMS + CLASSES)
        write("import.txt", "0")
        for step, reused in ((0.3, 0), (0.3, 4), (0.7, 0)):
            write("call.txt", str(step))
            ended = jaxhbf("run", *flags, "--method", "own.py:solve", "--method", "own.py:Fixed")
            assert f"Reused {reused} of 4" in ended.err, ended.err
        assert study.load_results("out").rate.values.tolist() == [rates_with(0.7)] * 2


@pytest.mark.parametrize(("chosen", "seen"), [(None, "false"), ("true", "true")])
def test_a_gpus_memory_is_not_claimed_unless_the_user_says_so(chosen, seen):
    others = {name: value for name, value in os.environ.items() if "CLIENT" not in name}
    write("mine.py", BEAMS + STARTERS)
    with mock.patch.dict(
        os.environ, others | ({"XLA_PYTHON_CLIENT_PREALLOCATE": chosen} if chosen else {}), clear=True
    ):
        assert f"ValueError: {seen}" in jaxhbf("run", *FLAGS, "--method", "mine.py:preallocating").err


@needs_octave
@pytest.mark.parametrize("line", ["input('step? ');", "keyboard;", "pause;"])
def test_octave_does_not_wait_for_a_keyboard(line):
    write("mine.m", OCTAVE % f"pause(0.01); step = 1; {line}")
    ended = jaxhbf("run", *FLAGS, "--method", "mine.m", "--timeout", 30)
    assert ended.status == 2 and "waits for the keyboard" in ended.err, ended.err


@needs_octave
def test_every_generator_of_octave_is_seeded():
    write("mine.m", OCTAVE % "step = rand + randn + rande + randg(2) + randp(50);")
    assert run("mine.m")[1] == run("mine.m", "--recompute-scheme", "phase mine.m")[1]


def test_matlab_is_started_with_one_thread(monkeypatch):
    write("mine.m", OCTAVE % "step = 1;")
    launched = []
    monkeypatch.setattr(functions, "interpreter", lambda: "matlab")
    monkeypatch.setattr(matlab.MatlabProcess, "launch", lambda _, command, __: launched.extend(command))
    process = matlab.MatlabProcess(functions.of_matlab_file("mine.m"))
    shutil.rmtree(process.scratch)
    assert launched[:4] == ["matlab", "-nodisplay", "-nosplash", "-singleCompThread"]


def test_windows_takes_octave_or_says_why_not(monkeypatch):
    monkeypatch.setattr(functions, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(functions, "interpreter", functions.interpreter.__wrapped__)
    monkeypatch.setattr(functions.shutil, "which", lambda name: name)
    assert functions.require_interpreter("mine.m") == "octave-cli"
    monkeypatch.setattr(functions.shutil, "which", {"matlab": "matlab"}.get)
    with pytest.raises(InputError, match="needs Octave on Windows"):
        functions.require_interpreter("mine.m")
