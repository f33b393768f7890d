"""Real processes on loopback: a scheduler, workers, and runs that are killed."""

import contextlib
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import distributed
import pytest
import xarray as xr

from jaxhbf import InputError, study

pytestmark = pytest.mark.slow
SCENARIO = 'antennas = 6\nsubcarriers = 4\ntrials = 4000\n[[schemes]]\narchitecture = "digital"\n'
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
DASK = "from dask.__main__ import main; main()"


@contextlib.contextmanager
def process(*arguments):
    with subprocess.Popen(
        [sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as started:
        try:
            yield started
        finally:
            started.kill()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def wait_for_chunks(folder, count):
    deadline = time.monotonic() + 240
    while len(list(folder.glob("chunks/*.npz"))) < count:
        assert time.monotonic() < deadline
        time.sleep(0.005)


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    path = tmp_path_factory.mktemp("cluster") / "s.toml"
    path.write_text(SCENARIO)
    return path


@pytest.fixture(scope="module")
def expected(scenario):
    return study.run(scenario, workers=1, progress=False)


@pytest.fixture
def scheduler():
    port = free_port()
    with process("-c", DASK, "scheduler", "--port", port, *LOOPBACK):
        yield f"tcp://127.0.0.1:{port}"


def worker(address, prelude=""):
    return process("-c", prelude + DASK, "worker", address, "--nthreads", 1, "--no-nanny", *LOOPBACK)


def wait_for_workers(address, count):
    with distributed.Client(address, timeout=120, set_as_default=False) as client:
        client.wait_for_workers(count, timeout=120)


def test_a_cluster_gives_the_same_numbers_though_a_worker_is_killed(scenario, expected, scheduler, tmp_path):
    with worker(scheduler) as doomed, worker(scheduler), ThreadPoolExecutor(1) as background:
        wait_for_workers(scheduler, 2)
        running = background.submit(study.run, scenario, tmp_path, scheduler=scheduler, progress=False)
        wait_for_chunks(tmp_path, 10)
        doomed.kill()
        assert not running.done()
        xr.testing.assert_identical(running.result(timeout=240), expected)


def test_a_worker_without_jaxhbf_is_named(scenario, scheduler):
    with worker(scheduler, "import sys; sys.modules['jaxhbf'] = None; "):
        wait_for_workers(scheduler, 1)
        with pytest.raises(InputError, match="has no jaxhbf"):
            study.run(scenario, scheduler=scheduler, progress=False)


def test_an_unreachable_scheduler_is_named(scenario):
    with pytest.raises(InputError, match="No Dask scheduler answers"):
        study.run(scenario, scheduler=f"tcp://127.0.0.1:{free_port()}", progress=False)


def test_an_interrupted_and_then_killed_run_continues(scenario, expected, tmp_path):
    command = "import signal; signal.signal(2, signal.default_int_handler); import jaxhbf.__main__"
    for stop, status in ((signal.SIGINT, 130), (signal.SIGKILL, -9)):
        with process("-c", command, "run", scenario, "--out", tmp_path) as running:
            wait_for_chunks(tmp_path, len(list(tmp_path.glob("chunks/*.npz"))) + 5)
            running.send_signal(stop)
            assert running.wait(60) == status
        assert not (tmp_path / "results.nc").exists()
    xr.testing.assert_identical(study.run(scenario, tmp_path, progress=False), expected)
