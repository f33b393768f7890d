"""Where chunks run: on Dask's threads in this process, or on a `distributed` cluster."""

import contextlib
import importlib.metadata
import importlib.util
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from typing import Any, NamedTuple

import psutil
import threadpoolctl
from dask.base import compute
from dask.callbacks import Callback
from dask.delayed import delayed
from dask.system import CPU_COUNT

from jaxhbf.numerics import checks
from jaxhbf.numerics.checks import InputError

CONNECT_SECONDS = 5
WORKER_SECONDS = 600

Task = Callable[[Any], Any]
Done = Callable[[int, Any], None]


class Workers(NamedTuple):
    """`execute(tasks, shared, done)` calls each task on `shared`, and `done(index, result)` in this process."""

    execute: Callable[[list[Task], Any, Done], None]
    bytes_each: float


def _graph(tasks: list[Task], shared: Any) -> list[Any]:
    """The shared data is a node of the graph, so it travels with the tasks and survives a worker's death."""
    name = uuid.uuid4().hex
    data = delayed(shared, name=f"source-{name}", traverse=False)
    return [
        delayed(task, name=f"task-{name}-{index}")(data, dask_key_name=(f"chunk-{name}", index))
        for index, task in enumerate(tasks)
    ]


def _threads(count: int) -> Workers:
    def execute(tasks: list[Task], shared: Any, done: Done) -> None:
        def finished(key: Any, result: Any, *_: Any) -> None:
            if isinstance(key, tuple):
                done(key[1], result)

        # The matrices are tiny, so BLAS's own threads would only spin.
        with threadpoolctl.threadpool_limits(1, "blas"), Callback(posttask=finished):
            compute(
                _graph(tasks, shared),
                scheduler="threads",
                num_workers=count,
                optimize_graph=False,
                chunksize=1,
            )

    return Workers(execute, psutil.virtual_memory().total / count)


def _check_workers(client: Any, address: str) -> None:
    def installed() -> str:
        # A local function is sent by value, so it runs on a worker that lacks this package.
        return importlib.metadata.version("jaxhbf") if importlib.util.find_spec("jaxhbf") else "no"

    ours = importlib.metadata.version("jaxhbf")
    for worker, theirs in client.run(installed).items():
        if theirs != ours:
            raise InputError(
                f"The worker {worker} of {address} has {theirs} jaxhbf. Install jaxhbf {ours} on every worker."
            )


@contextlib.contextmanager
def _cluster(address: str, note: Callable[[str], None]) -> Iterator[Workers]:
    import distributed  # It is slow to import, and most studies never need it.

    try:
        client: Any = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start `dask scheduler`, and check --scheduler."
        ) from None

    def execute(tasks: list[Task], shared: Any, done: Done) -> None:
        futures = client.compute(_graph(tasks, shared), optimize_graph=False)
        try:
            for future, result in distributed.as_completed(futures, with_results=True, loop=client.loop):
                done(future.key[1], result)
                future.release()
        except (
            distributed.KilledWorker,
            CancelledError,
            ModuleNotFoundError,
        ) as error:
            raise InputError(
                f"The cluster at {address} could not finish ({error!s:.200}). Finished chunks are saved: check the "
                "scheduler and the workers' memory and packages, and run the same command again."
            ) from None

    with client:
        if not client.nthreads():
            note(f"Waiting for a worker to join {address}. Start one with: dask worker {address}")
            try:
                client.wait_for_workers(1, timeout=WORKER_SECONDS)
            except TimeoutError:
                raise InputError(
                    f"No worker joined {address} in {WORKER_SECONDS} s: start one with `dask worker`."
                ) from None
        _check_workers(client, address)
        members = client.scheduler_info(n_workers=-1)["workers"].values()
        yield Workers(execute, min((member["memory_limit"] or float("inf")) / member["nthreads"] for member in members))


def open_workers(
    count: int | None, scheduler: str | None, note: Callable[[str], None]
) -> contextlib.AbstractContextManager[Workers]:
    """`count` threads, by default one per core; or the cluster at `scheduler`."""
    if scheduler is None:
        return contextlib.nullcontext(
            _threads(CPU_COUNT if count is None else min(checks.count("workers", count), 4 * CPU_COUNT))
        )
    if count is not None:
        raise InputError(
            "--workers is for this machine, and a cluster has its own: leave out --workers or --scheduler."
        )
    return _cluster(scheduler, note)
