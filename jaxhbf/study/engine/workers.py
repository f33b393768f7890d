"""Where chunks run: on Dask's threads in this process, or on a `distributed` cluster."""

import contextlib
import functools
import uuid
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import threadpoolctl
from dask.base import compute
from dask.callbacks import Callback
from dask.delayed import delayed
from dask.system import CPU_COUNT

from jaxhbf.io.memory import memory_limit
from jaxhbf.numerics import checks
from jaxhbf.numerics.errors import InputError
from jaxhbf.study.engine import executables
from jaxhbf.study.engine.batch import MOST_WORKERS, device_bytes
from jaxhbf.study.engine.cache_folder import cache_folder
from jaxhbf.study.engine.outside.pool import Caller, end_processes
from jaxhbf.study.engine.runtime import rare_collections, share_gpu

Task = Callable[[Any], Any]
Done = Callable[[int, Any], None]


class Workers(NamedTuple):
    """`execute(tasks, shared, done)` calls each task on `shared`, and `done(index, result)` in this process."""

    execute: Callable[[list[Task], Any, Done], None]
    bytes_each: float
    threads: int
    caller: Caller


def _graph(tasks: list[Task], shared: Any) -> list[Any]:
    """The shared data is a node of the graph, so it travels with the tasks and survives a worker's death."""
    name = uuid.uuid4().hex
    data = delayed(shared, name=f"source-{name}", traverse=False)
    return [
        delayed(task, name=f"task-{name}-{index}")(data, dask_key_name=(f"chunk-{name}", index))
        for index, task in enumerate(tasks)
    ]


@contextlib.contextmanager
def _threads(count: int, timeout: float | None) -> Iterator[Workers]:
    def execute(tasks: list[Task], shared: Any, done: Done) -> None:
        waiting = iter(list(enumerate(tasks)))

        def next_task(data: Any) -> tuple[int, Any]:
            # Dask would take them in any order, but a user expects to hear of the first trial that fails.
            index, task = next(waiting)
            return index, task(data)

        def finished(key: Any, result: Any, *_: Any) -> None:
            if isinstance(key, tuple):
                done(*result)

        # The matrices are tiny, so BLAS's own threads would only spin.
        with threadpoolctl.threadpool_limits(1, "blas"), rare_collections(), Callback(posttask=finished):
            compute(
                _graph([next_task] * len(tasks), shared),
                scheduler="threads",
                num_workers=count,
                optimize_graph=False,
                chunksize=1,
            )

    caller = Caller(timeout, alone=count == 1, workers=count)
    try:
        yield Workers(execute, memory_limit() / count, count, caller)
    finally:
        end_processes(caller.run)


def _prepare_worker(keep_programs: bool) -> None:
    share_gpu()
    if keep_programs and (folder := cache_folder()):
        executables.keep_in(folder / executables.FOLDER_NAME)


@contextlib.contextmanager
def _cluster(address: str, timeout: float | None, note: Callable[[str], None]) -> Iterator[Workers]:
    from jaxhbf.study.engine.cluster import (
        open_cluster,  # `distributed` is slow to import, and most studies never need it.
    )

    with open_cluster(address, note) as cluster:
        prepare = functools.partial(_prepare_worker, executables.are_kept())

        def execute(tasks: list[Task], shared: Any, done: Done) -> None:
            cluster.execute(_graph([cluster.for_any_worker(task, prepare) for task in tasks], shared), done)

        caller = Caller(timeout, alone=False, workers=MOST_WORKERS)
        cluster.tell_workers_if_lost(end_processes, caller.run)
        try:
            yield Workers(execute, cluster.bytes_each(), cluster.threads(), caller)
        finally:
            cluster.tell_workers(end_processes, caller.run)


def open_workers(
    count: int | None, scheduler: str | None, timeout: float | None, note: Callable[[str], None]
) -> contextlib.AbstractContextManager[Workers]:
    """`count` threads, by default one per core, or a few for an accelerator; or the cluster at `scheduler`."""
    if scheduler is None:
        usual = CPU_COUNT if device_bytes() is None else min(CPU_COUNT, MOST_WORKERS)
        return _threads(usual if count is None else min(checks.count("workers", count), 4 * CPU_COUNT), timeout)
    if count is not None:
        raise InputError(
            "--workers is for this machine, and a cluster has its own: leave out --workers or --scheduler."
        )
    return _cluster(scheduler, timeout, note)
