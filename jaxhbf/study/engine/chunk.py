"""Some trials of jobs that differ only in their numbers, as one worker's task and as its result."""

import dataclasses
import pickle
from collections.abc import Iterator
from typing import NamedTuple

import cloudpickle
import numpy as np

from jaxhbf.study.engine.batch import batch_size, run_batch
from jaxhbf.study.engine.origin import Origin
from jaxhbf.study.engine.outside.pool import Caller
from jaxhbf.study.engine.trial import Results, Runner, Trial, TrialFailed
from jaxhbf.study.job.job import Job
from jaxhbf.study.job.memory import working_bytes
from jaxhbf.study.own_code.files import Snapshot, load_module
from jaxhbf.study.sources.source import Data


def _unpickled(snapshots: list[Snapshot], fields: bytes) -> "Chunk":
    for snapshot in snapshots:
        load_module(snapshot)
    return Chunk(*pickle.loads(fields))


class Chunk(NamedTuple):
    """Designs to make: for each, its job, its trial, and its rows of the ensemble's arrays.

    `designs` has the matrices of each if they were made elsewhere. With `keep`, the `Trial`s are sent back too.
    """

    jobs: list[Job]
    trials: np.ndarray
    rows: np.ndarray
    designs: list[Data] | None
    keep: bool

    def __reduce__(self) -> tuple:
        # A class from a user's file can be unpickled only once that file has run.
        snapshots = [part.snapshot for part in self.jobs[0].own_code if part.snapshot]
        return _unpickled, (snapshots, cloudpickle.dumps(tuple(self)))


def widened(array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """An array of rows, each filled up with NaN to this shape."""
    if array.shape[1:] == shape:
        return array
    array, whole = (
        array.reshape(*array.shape, *[1] * (1 + len(shape) - array.ndim)),
        np.full((len(array), *shape), np.nan),
    )
    whole[tuple(map(slice, array.shape))] = array
    return whole


class Finished(NamedTuple):
    """Designs as they are stored. Every array has a row for each."""

    numbers: np.ndarray
    trials: np.ndarray
    values: Results

    def rows(self, kept: np.ndarray) -> "Finished":
        """Some of them."""
        return Finished(self.numbers[kept], self.trials[kept], {name: one[kept] for name, one in self.values.items()})

    @staticmethod
    def joined(parts: list["Finished"]) -> "Finished":
        """Several as one. A value that some of them lack is NaN there, and so are the places past a shorter one."""
        shapes: dict[tuple[str, str], tuple[int, ...]] = {}
        for name, array in (item for part in parts for item in part.values.items()):
            shapes[name] = max(array.shape[1:], shapes.get(name, ()))

        def column(part: Finished, name: tuple[str, str]) -> np.ndarray:
            return widened(part.values.get(name, np.full(len(part.trials), np.nan)), shapes[name])

        numbers, trials = (np.concatenate([part[field] for part in parts]) for field in (0, 1))  # pyright: ignore
        return Finished(
            numbers, trials, {name: np.concatenate([column(one, name) for one in parts]) for name in shapes}
        )


class Done(NamedTuple):
    """A worker's answer: the designs up to the first on which the user's code failed, and that failure."""

    finished: Finished
    origin: Origin
    failure: TrialFailed | None
    kept: list[Trial]


def capacity(job: Job) -> int:
    """The most designs in a chunk on a CPU: a few seconds' work. Nothing is known of a plain function's speed."""
    return 1 if job.functions else int(np.clip(2**29 // working_bytes(job), 1, 32))


def _trials(chunk: Chunk, seed: int, caller: Caller, arrays: Data) -> Iterator[tuple[Trial, Results]]:
    """The chunk's designs in order: in batches on an accelerator, and otherwise one after another."""
    given = chunk.designs or [None] * len(chunk.jobs)
    runners = [
        Runner(job, seed, trial, {name: array[row] for name, array in arrays.items()}, caller, matrices)
        for job, trial, row, matrices in zip(chunk.jobs, chunk.trials.tolist(), chunk.rows, given, strict=True)
    ]
    if chunk.designs is None and (size := batch_size(chunk.jobs[0], caller.workers)) > 1:
        for first in range(0, len(runners), size):
            yield from run_batch(runners[first : first + size], chunk.keep)
    else:
        yield from (one.finish(one.acquire(one.draw())) for one in runners)


def run_chunk(chunk: Chunk, seed: int, caller: Caller, arrays: Data) -> Done:
    """Make the designs, up to the first on which the user's code fails."""
    caller = dataclasses.replace(caller, origin=Origin(caller.run))
    numbers = np.array([job.key.numbers for job in chunk.jobs])
    parts, kept, failure = [Finished(numbers[:0], chunk.trials[:0], {})], [], None
    try:
        for index, (found, results) in enumerate(_trials(chunk, seed, caller, arrays)):
            row = slice(index, index + 1)
            parts.append(Finished(numbers[row], chunk.trials[row], {name: one[None] for name, one in results.items()}))
            if chunk.keep:
                # Channels are large, so only the first of a chunk is sent back.
                kept.append(dataclasses.replace(found, channel=None) if kept else found)
    except TrialFailed as error:
        failure = error
    return Done(Finished.joined(parts), caller.origin, failure, kept)
