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

from jaxhbf import InputError, study
from jaxhbf.study.engine import cluster, executables
from tests.plain import assert_same

pytestmark = pytest.mark.slow
SCENARIO = 'antennas = 6\nsubcarriers = 4\ntrials = 4000\n[[schemes]]\narchitecture = "digital"\n'
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
DASK = "from dask.__main__ import main; main()"
NO_JAXHBF = "import sys; sys.modules['jaxhbf'] = None; "
OTHER_DASK = """import distributed.versions as versions
real = versions.get_package_info
versions.get_package_info = lambda *packages: real(*packages) | {"dask": "2024.8.0"}
"""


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


@contextlib.contextmanager
def started_scheduler(prelude=""):
    port = free_port()
    with process("-c", prelude + DASK, "scheduler", "--port", port, *LOOPBACK) as started:
        deadline = time.monotonic() + 120
        while True:
            with contextlib.suppress(ConnectionRefusedError), socket.create_connection(("127.0.0.1", port)):
                break
            assert started.poll() is None and time.monotonic() < deadline
            time.sleep(0.05)
        yield started, f"tcp://127.0.0.1:{port}"


@pytest.fixture
def scheduler():
    with started_scheduler() as (_, address):
        yield address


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
        assert_same(running.result(timeout=240), expected)


def test_a_worker_without_jaxhbf_is_named(scenario, scheduler):
    with worker(scheduler, NO_JAXHBF):
        wait_for_workers(scheduler, 1)
        with pytest.raises(InputError, match=r"The worker .* has no jaxhbf"):
            study.run(scenario, scheduler=scheduler, progress=False)


def test_a_worker_with_another_dask_is_named(scenario, scheduler):
    with worker(scheduler, OTHER_DASK), pytest.raises(InputError, match=r"The worker .* has dask 2024\.8\.0"):
        study.run(scenario, scheduler=scheduler, progress=False)


@pytest.mark.parametrize(
    ("prelude", "cause"), [(NO_JAXHBF, "no jaxhbf"), (OTHER_DASK, "dask 2024.8.0")], ids=["jaxhbf", "dask"]
)
def test_a_scheduler_that_cannot_read_the_tasks_is_named(scenario, prelude, cause):
    with started_scheduler(prelude) as (_, address), pytest.raises(InputError, match=f"The scheduler .* has {cause}"):
        study.run(scenario, scheduler=address, progress=False)


@pytest.mark.parametrize(("stop", "cause"), [(signal.SIGKILL, "was lost"), (signal.SIGSTOP, "has not answered")])
def test_a_study_continues_after_its_scheduler_is_lost(scenario, expected, tmp_path, monkeypatch, stop, cause):
    with ThreadPoolExecutor(1) as background, started_scheduler() as (doomed, address), worker(address):
        running = background.submit(study.run, scenario, tmp_path, scheduler=address, progress=False)
        wait_for_chunks(tmp_path, 5)
        monkeypatch.setattr(cluster, "SILENT_SECONDS", 5)
        doomed.send_signal(stop)
        with pytest.raises(InputError, match=f"scheduler at {address} {cause}"):
            running.result(timeout=120)
    saved = {file: file.stat().st_mtime_ns for file in tmp_path.glob("chunks/*.npz")}
    assert_same(study.run(scenario, tmp_path, progress=False), expected)
    assert saved == {file: file.stat().st_mtime_ns for file in saved}


def test_a_scheduler_lost_before_any_worker_joins_is_named():
    with (
        started_scheduler() as (doomed, address),
        pytest.raises(InputError, match="was lost"),
        cluster.open_cluster(address, note=lambda _: doomed.kill()),
    ):
        pass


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
    assert_same(study.run(scenario, tmp_path, progress=False), expected)


def test_own_code_reaches_workers_that_lack_its_files(scheduler, tmp_path):
    from tests.study.test_own_code import KEYS, MINE, OWN, solve

    (tmp_path / "mine.py").write_text(MINE)
    # The workers find the folder changed, since the file removes what it has imported.
    top = "import pathlib\nfrom mine import solve\npathlib.Path(%r).unlink(True)\n" % str(tmp_path / "mine.py")  # noqa: UP031
    (tmp_path / "top.py").write_text(top)
    (tmp_path / "own.py").write_text(OWN)
    methods = [f"{tmp_path}/top.py:solve", f"{tmp_path}/own.py:Strongest", solve]
    scenario = study.Scenario(schemes=study.pair_schemes([f"{tmp_path}/own.py:Cheap"], methods), **KEYS)
    with worker(scheduler):
        wait_for_workers(scheduler, 1)
        rates = study.run(scenario, scheduler=scheduler, progress=False).rate.values
    assert rates.min() > 1 and abs(rates / rates[0] - 1).max() < 1e-3


OTHER_RELEASE = """import importlib.metadata as metadata
real = metadata.version
metadata.version = lambda name: "0.3.0" if name == "jaxhbf" else real(name)
"""


@pytest.mark.parametrize("prelude", ["", OTHER_RELEASE], ids=["the same release", "another"])
def test_a_worker_that_joins_late_is_checked_and_keeps_its_compiled_code(
    scenario, expected, scheduler, tmp_path, monkeypatch, prelude
):
    monkeypatch.setattr(executables, "_folder", tmp_path / "unused")
    with ThreadPoolExecutor(1) as background:
        with worker(scheduler):
            running = background.submit(study.run, scenario, tmp_path / "out", scheduler=scheduler, progress=False)
            wait_for_chunks(tmp_path / "out", 1)
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
        with worker(scheduler, prelude):
            if prelude:
                with pytest.raises(InputError, match=r"The worker .* has 0\.3\.0 jaxhbf"):
                    running.result(timeout=240)
            else:
                assert_same(running.result(timeout=240), expected)
                assert list(tmp_path.glob("jaxhbf/programs/*"))
