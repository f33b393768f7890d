"""Where chunks run: on threads in this process, or on a `distributed` cluster."""

import contextlib
import functools
import itertools
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from typing import Any, NamedTuple

import threadpoolctl
from dask.system import CPU_COUNT

from jaxhbf.io.memory import memory_limit
from jaxhbf.numerics import checks
from jaxhbf.numerics.errors import InputError
from jaxhbf.study.engine import executables
from jaxhbf.study.engine.batch import MOST_WORKERS, device_bytes
from jaxhbf.study.engine.outside.pool import Caller, end_processes
from jaxhbf.study.engine.runtime import rare_collections, share_gpu
from jaxhbf.study.own_code.files import forget_loaded

Task = Callable[[Any], Any]
Done = Callable[[int, Any], None]


class Workers(NamedTuple):
    """`execute(tasks, shared, done)` calls each task on `shared`, and `done(index, result)` in this process."""

    execute: Callable[[list[Task], Any, Done], None]
    bytes_each: float
    threads: int
    caller: Caller


@contextlib.contextmanager
def _threads(count: int, timeout: float | None) -> Iterator[Workers]:
    def execute(tasks: list[Task], shared: Any, done: Done) -> None:
        pool, waiting = ThreadPoolExecutor(count), enumerate(tasks)
        # The matrices are tiny, so BLAS's own threads would only spin.
        with threadpoolctl.threadpool_limits(1, "blas"), rare_collections():
            try:
                running = {pool.submit(task, shared): index for index, task in itertools.islice(waiting, count)}
                while running:
                    finished = min(wait(running, return_when=FIRST_COMPLETED).done, key=running.__getitem__)
                    done(running.pop(finished), finished.result())
                    running |= {pool.submit(task, shared): index for index, task in itertools.islice(waiting, 1)}
            finally:
                pool.shutdown(wait=False)

    caller = Caller(timeout, alone=count == 1, workers=count)
    try:
        yield Workers(execute, memory_limit() / count, count, caller)
    finally:
        end_processes(caller.run)


@functools.cache
def _prepare_worker(run: str, keep_programs: bool) -> None:
    """Before a worker's first task of a run."""
    share_gpu()
    forget_loaded()
    if keep_programs:
        executables.keep_programs()


@contextlib.contextmanager
def _cluster(address: str, timeout: float | None, note: Callable[[str], None]) -> Iterator[Workers]:
    from jaxhbf.study.engine.cluster import open_cluster  # `distributed` is slow to import, and few studies need it.

    caller = Caller(timeout, alone=False, workers=MOST_WORKERS)
    prepare = functools.partial(_prepare_worker, caller.run, executables.are_kept())
    with open_cluster(address, note) as cluster, cluster.tidied_up(functools.partial(end_processes, caller.run)):
        yield Workers(functools.partial(cluster.execute, prepare), cluster.bytes_each(), cluster.threads(), caller)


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
