"""A `distributed` cluster, whose every failure ends soon and with its cause."""

import contextlib
import importlib.metadata
import importlib.util
import math
import pickle
import platform
import queue
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, wait
from typing import Any

import cloudpickle
import distributed
from dask.delayed import delayed

from jaxhbf.numerics.errors import InputError

CONNECT_SECONDS = 5
WORKER_SECONDS = 600
SILENT_SECONDS = 60
"""A scheduler that is frozen or cut off closes no connection. One that is only busy answers sooner than this."""
QUIET_SECONDS = 1
"""How long to wait for a chunk before asking whether the scheduler is still there."""
POLL_SECONDS = 0.05
DASK = ("dask", "distributed")


def _check_dask(who: str, versions: dict[str, Any]) -> None:
    """Graphs travel as pickles, which another Dask or Python misreads, often with no word to the client."""
    ours = {"python": platform.python_version()} | {name: importlib.metadata.version(name) for name in DASK}
    for name, version in ours.items():
        theirs, parts = str(versions["packages"].get(name)), 2 if name == "python" else None
        if theirs.split(".")[:parts] != version.split(".")[:parts]:
            raise InputError(
                f"{who} has {name} {theirs}, but this machine has {version}. Install the same version on "
                "the scheduler and every worker, and start them again."
            )


def _check_jaxhbf(who: str, theirs: str) -> None:
    if theirs != (ours := importlib.metadata.version("jaxhbf")):
        raise InputError(
            f"{who} has {theirs} jaxhbf. Install jaxhbf {ours} on the scheduler and every worker, and start them again."
        )


class _Farewell(distributed.SchedulerPlugin):
    """On the scheduler: when a client leaves in any way, even by SIGKILL, remove the workers' plugin of this name."""

    def __init__(self, client: str, name: str) -> None:
        self.client, self.name = client, name

    def remove_client(self, scheduler: Any, client: str) -> None:
        if client == self.client:
            scheduler.remove_plugin(self.name)
            if self.name in scheduler.worker_plugins:
                scheduler.loop.add_callback(scheduler.unregister_worker_plugin, None, self.name)


def _release_finder() -> Callable[[], str]:
    def installed() -> str:
        # A local function is sent by value, so it runs where this package is missing.
        return importlib.metadata.version("jaxhbf") if importlib.util.find_spec("jaxhbf") else "no"

    return installed


def _for_any_worker(prepare: Callable[[], None], task: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """The task, which first checks and prepares its worker. That may have joined late, as under SLURM.

    A worker of another release answers with its address and that release, and never unpickles the task.
    """
    installed, ours = _release_finder(), importlib.metadata.version("jaxhbf")
    pickles = cloudpickle.dumps(prepare), cloudpickle.dumps(task)

    def checked(shared: Any) -> Any:
        if (theirs := installed()) != ours:
            return {"worker": distributed.get_worker().address, "release": theirs}
        pickle.loads(pickles[0])()
        return pickle.loads(pickles[1])(shared)

    return checked


class Cluster:
    """A connection to a scheduler, on which nothing waits without a limit."""

    def __init__(self, client: Any, address: str, note: Callable[[str], None]) -> None:
        self.client, self.address, self.note = client, address, note

    def _lost(self, how: str) -> InputError:
        return InputError(
            f"The Dask scheduler at {self.address} {how}. Finished chunks are saved: start the scheduler again, "
            "and run the same command to continue."
        )

    def ask(self, question: Callable[..., Any], *arguments: Any, seconds: float | None = None) -> Any:
        """The answer to a call of the client, which Dask itself would wait for without end."""
        answer, asked = Future(), time.monotonic()

        def call() -> None:
            try:
                answer.set_result(question(*arguments))
            except BaseException as error:
                answer.set_exception(error)

        threading.Thread(target=call, daemon=True).start()
        while not wait([answer], POLL_SECONDS).done and self.client.status == "running":
            if time.monotonic() > asked + (seconds or SILENT_SECONDS):
                raise self._lost(f"has not answered for {SILENT_SECONDS} s")
        if self.client.status != "running":
            raise self._lost("was lost")
        if isinstance(error := answer.exception(), OSError):  # It may also be of a worker that died when it was asked.
            raise self._lost(f"was lost, or a connection to it broke ({error!s:.200})")
        return answer.result()

    def wait_for_a_worker(self) -> None:
        """Return once the scheduler has answered, and has a worker."""
        if self.ask(self.client.nthreads):
            return
        self.note(f"Waiting for a worker to join {self.address}. Start one with: dask worker {self.address}")
        deadline = time.monotonic() + WORKER_SECONDS
        while not self.ask(self.client.nthreads):
            if time.monotonic() > deadline:
                raise InputError(
                    f"No worker joined {self.address} in {WORKER_SECONDS} s: start one with `dask worker`."
                )
            time.sleep(10 * POLL_SECONDS)

    def check(self) -> None:
        """Refuse a scheduler or worker that could not read the tasks. Both unpickle them."""
        client, scheduler, installed = self.client, f"The scheduler at {self.address}", _release_finder()
        _check_dask(scheduler, self.ask(client.get_versions)["scheduler"])
        _check_jaxhbf(scheduler, self.ask(client.run_on_scheduler, installed))
        self.wait_for_a_worker()
        for worker, versions in self.ask(client.get_versions)["workers"].items():
            _check_dask(f"The worker {worker} of {self.address}", versions)
        for worker, version in self.ask(client.run, installed).items():
            _check_jaxhbf(f"The worker {worker} of {self.address}", version)

    def bytes_each(self) -> float:
        """The least memory that a worker's thread has."""
        members = self.ask(lambda: self.client.scheduler_info(n_workers=-1))["workers"].values()
        return min(((one["memory_limit"] or math.inf) / one["nthreads"] for one in members), default=math.inf)

    def threads(self) -> int:
        """Those of all the workers."""
        return max(sum(self.ask(self.client.nthreads).values()), 1)

    @contextlib.contextmanager
    def tidied_up(self, tidy_up: Callable[[], None]) -> Iterator[None]:
        """Have every worker call a function at the end, also if this process is killed."""
        name, pickled = f"jaxhbf-{self.client.id}", cloudpickle.dumps(tidy_up)

        class TidyUp(distributed.WorkerPlugin):
            def teardown(self, worker: Any) -> None:
                with contextlib.suppress(ImportError, AttributeError):  # A late worker may have another release.
                    pickle.loads(pickled)()

        self.ask(self.client.register_plugin, _Farewell(self.client.id, name))
        self.ask(self.client.register_plugin, TidyUp(), name)
        try:
            yield
        finally:
            with contextlib.suppress(Exception):
                self.ask(lambda: self.client.unregister_worker_plugin(name), seconds=CONNECT_SECONDS)

    def execute(
        self, prepare: Callable[[], None], tasks: list[Callable], shared: Any, done: Callable[[int, Any], None]
    ) -> None:
        """Call each task on `shared`, and `done(index, result)` here as each arrives."""
        self.wait_for_a_worker()
        # The shared data is a node of the graph, so it travels with the tasks and survives a worker's death.
        name, finished = uuid.uuid4().hex, queue.SimpleQueue()
        data = delayed(shared, name=f"source-{name}", traverse=False)
        graph = [
            delayed(_for_any_worker(prepare, task), name=f"task-{name}-{index}")(
                data, dask_key_name=(f"chunk-{name}", index)
            )
            for index, task in enumerate(tasks)
        ]
        for future in (futures := self.client.compute(graph, optimize_graph=False)):
            future.add_done_callback(finished.put)
        try:
            for _ in futures:
                result = self.ask((future := self._next(finished)).result)
                if isinstance(result, dict):
                    _check_jaxhbf(f"The worker {result['worker']} of {self.address}", result["release"])
                done(future.key[1], result)
                future.release()
        except (distributed.KilledWorker, CancelledError, ImportError) as error:
            self.ask(self.client.nthreads)  # A lost scheduler cancels everything, and is the better message.
            raise InputError(
                f"The cluster at {self.address} could not finish ({error!s:.200}). Finished chunks are saved: check "
                "the scheduler and the workers' memory and packages, and run the same command again."
            ) from None

    def _next(self, finished: queue.SimpleQueue) -> Any:
        while True:
            try:
                return finished.get(timeout=QUIET_SECONDS)
            except queue.Empty:
                self.wait_for_a_worker()


@contextlib.contextmanager
def open_cluster(address: str, note: Callable[[str], None]) -> Iterator[Cluster]:
    """The checked cluster at `address`, with at least one worker."""
    try:
        # Dask warns of other versions in a table, which a refusal below would only repeat.
        with warnings.catch_warnings(record=True) as mismatches:
            warnings.simplefilter("always")
            client: Any = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start `dask scheduler` "
            f"with Dask {importlib.metadata.version('dask')}, and check --scheduler."
        ) from None
    try:
        cluster = Cluster(client, address, note)
        cluster.check()
        for mismatch in mismatches:
            warnings.warn(mismatch.message, stacklevel=2)
        yield cluster
    finally:
        with contextlib.suppress(OSError):
            client.close(timeout=CONNECT_SECONDS)
