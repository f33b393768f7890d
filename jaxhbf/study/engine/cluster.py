"""A `distributed` cluster, whose every failure ends soon and with its cause."""

import asyncio
import contextlib
import importlib.metadata
import importlib.util
import math
import pickle
import platform
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any

import cloudpickle
import distributed
from distributed.core import rpc
from distributed.versions import VersionMismatchWarning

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


def _scheduler_versions(address: str) -> dict[str, Any] | None:
    """The scheduler's packages, asked without a client, which cannot even connect to some other versions of Dask."""

    async def ask() -> Any:
        async with rpc(address, connection_args=distributed.Security().get_connection_args("client")) as scheduler:
            return await scheduler.versions()

    # A notebook's own thread already runs an event loop. If there is no answer, the client will say why.
    with contextlib.suppress(Exception), ThreadPoolExecutor(1) as thread:
        return thread.submit(asyncio.run, asyncio.wait_for(ask(), CONNECT_SECONDS)).result()
    return None


class _Farewell(distributed.SchedulerPlugin):
    """On the scheduler: when a client leaves in any way, even by SIGKILL, call a function on every worker."""

    def __init__(self, client: str, function: Callable, arguments: tuple) -> None:
        self.client, self.name = client, f"jaxhbf-farewell-{client}"
        self.message = {"op": "run", "function": pickle.dumps(function), "args": pickle.dumps(arguments)}

    def remove_client(self, scheduler: Any, client: str) -> None:
        async def tell() -> None:
            await scheduler.broadcast(msg=self.message, on_error="ignore")

        if client == self.client:
            scheduler.remove_plugin(self.name)
            scheduler.loop.add_callback(tell)


def _release_finder() -> Callable[[], str]:
    def installed() -> str:
        # A local function is sent by value, so it runs where this package is missing.
        return importlib.metadata.version("jaxhbf") if importlib.util.find_spec("jaxhbf") else "no"

    return installed


class Cluster:
    """A connection to a scheduler, on which nothing waits without a limit."""

    def __init__(self, client: Any, address: str, note: Callable[[str], None]) -> None:
        self.client, self.address, self.note = client, address, note

    def _lost(self, how: str) -> InputError:
        return InputError(
            f"The Dask scheduler at {self.address} {how}. Finished chunks are saved: start the scheduler again, "
            "and run the same command to continue."
        )

    def ask(self, question: Callable[[], Any]) -> Any:
        """The answer to a call of the client, which Dask itself would wait for without end."""

        async def watched() -> Any:
            answer = asyncio.ensure_future(question())
            asked = time.monotonic()
            try:
                while not (await asyncio.wait([answer], timeout=POLL_SECONDS))[0]:
                    if self.client.status != "running":
                        raise CancelledError
                    if time.monotonic() > asked + SILENT_SECONDS:
                        raise TimeoutError
                return answer.result()
            finally:
                answer.cancel()

        try:
            if self.client.status == "running":
                return self.client.sync(watched)
        except TimeoutError:
            raise self._lost(f"has not answered for {SILENT_SECONDS} s") from None
        except OSError as error:  # Its text tells a lost scheduler from a worker that died while it was asked.
            raise self._lost(f"was lost, or a connection to it broke ({error!s:.200})") from None
        except (CancelledError, asyncio.CancelledError):
            pass
        except Exception:
            if self.client.status == "running":
                raise
        raise self._lost("was lost")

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
        _check_dask(scheduler, self.ask(lambda: client.scheduler.versions()))
        _check_jaxhbf(scheduler, self.ask(lambda: client.run_on_scheduler(installed)))
        self.wait_for_a_worker()
        for worker, versions in self.ask(client.get_versions)["workers"].items():
            _check_dask(f"The worker {worker} of {self.address}", versions)
        for worker, version in self.ask(lambda: client.run(installed)).items():
            _check_jaxhbf(f"The worker {worker} of {self.address}", version)

    def for_any_worker(self, task: Callable[[Any], Any], prepare: Callable[[], None]) -> Callable[[Any], Any]:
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

    def bytes_each(self) -> float:
        """The least memory that a worker's thread has."""
        members = self.ask(lambda: self.client.scheduler.identity(n_workers=-1))["workers"].values()
        return min(((one["memory_limit"] or math.inf) / one["nthreads"] for one in members), default=math.inf)

    def threads(self) -> int:
        """Those of all the workers."""
        return max(sum(self.ask(self.client.nthreads).values()), 1)

    def tell_workers(self, function: Callable, *arguments: Any) -> None:
        """Call a function on every worker that can be reached soon."""
        with contextlib.suppress(Exception):
            if self.client.status == "running":
                self.ask(lambda: asyncio.wait_for(self.client.run(function, *arguments), CONNECT_SECONDS))

    def tell_workers_if_lost(self, function: Callable, *arguments: Any) -> None:
        """Have the scheduler do the same once this connection has ended."""
        self.ask(lambda: self.client.register_plugin(_Farewell(self.client.id, function, arguments)))

    def execute(self, graph: list[Any], done: Callable[[int, Any], None]) -> None:
        """Compute the delayed chunks, and call `done(index, result)` as each arrives."""
        self.wait_for_a_worker()
        futures = self.client.compute(graph, optimize_graph=False)
        finished = distributed.as_completed(futures, with_results=True, loop=self.client.loop)

        def arrives() -> bool:
            with finished.thread_condition:
                return finished.thread_condition.wait_for(finished.has_ready, QUIET_SECONDS)

        try:
            for _ in futures:
                while not arrives():
                    self.wait_for_a_worker()
                future, result = next(finished)
                if isinstance(result, BaseException):  # A cancelled future hands over its error as its result.
                    raise CancelledError(result)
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


@contextlib.contextmanager
def open_cluster(address: str, note: Callable[[str], None]) -> Iterator[Cluster]:
    """The checked cluster at `address`, with at least one worker."""
    if versions := _scheduler_versions(address):
        _check_dask(f"The scheduler at {address}", versions)
    try:
        # Dask warns of other versions in a table, which a refusal below would only repeat.
        with warnings.catch_warnings(record=True) as mismatches:
            warnings.simplefilter("always", VersionMismatchWarning)
            client: Any = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start `dask scheduler`, and check --scheduler."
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
