"""Some trials of one case, as one worker's task and as its result."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxhbf.study.engine.batch import batch_size, run_batch
from jaxhbf.study.engine.drawn import Data
from jaxhbf.study.engine.origin import Origin
from jaxhbf.study.engine.outside.pool import Caller
from jaxhbf.study.engine.trial import Trial, TrialFailed, Values, run_trial
from jaxhbf.study.scenario import resident
from jaxhbf.study.scenario.case import Case, residents


class Chunk(NamedTuple):
    """Designs to make: for each, a row of `numbers`, its trial, and its rows of the source's arrays.

    `designs` has the matrices of each if they were made elsewhere. With `keep`, the `Trial`s are sent back too.
    """

    case: Case
    numbers: np.ndarray
    trials: np.ndarray
    rows: np.ndarray
    designs: list[Data] | None
    keep: bool


class Finished(NamedTuple):
    """Designs as they are stored. Every array has a row for each."""

    numbers: np.ndarray
    trials: np.ndarray
    values: Values

    def rows(self, kept: np.ndarray) -> "Finished":
        """Some of them."""
        return Finished(self.numbers[kept], self.trials[kept], {name: one[kept] for name, one in self.values.items()})

    @staticmethod
    def joined(parts: list["Finished"]) -> "Finished":
        """Several as one. A value that some of them lack is NaN there."""
        examples = {name: one for part in parts for name, one in part.values.items()}

        def column(part: Finished, name: tuple[str, str]) -> np.ndarray:
            return part.values.get(name, np.full((len(part.trials), *examples[name].shape[1:]), np.nan))

        numbers, trials = (np.concatenate([part[field] for part in parts]) for field in (0, 1))  # pyright: ignore
        return Finished(
            numbers, trials, {name: np.concatenate([column(one, name) for one in parts]) for name in examples}
        )


class Done(NamedTuple):
    """A worker's answer: the designs up to the first on which the user's code failed, and that failure."""

    finished: Finished
    origin: Origin
    failure: TrialFailed | None
    kept: list[Trial]


def capacity(case: Case) -> int:
    """The most designs in a chunk on a CPU: a few seconds' work. Nothing is known of a plain function's speed."""
    return 1 if case.programs else int(np.clip(2**29 // case.working_bytes, 1, 32))


def _trials(chunk: Chunk, seed: int, caller: Caller, arrays: Data) -> Iterator[tuple[Trial, Values]]:
    """The chunk's designs in order: in batches on an accelerator, and otherwise one after another."""
    case = chunk.case
    if chunk.designs is None and (size := batch_size(case, caller.workers)) > 1:
        for rows in (slice(first, first + size) for first in range(0, len(chunk.trials), size)):
            data = {name: array[chunk.rows[rows]] for name, array in arrays.items()}
            yield from run_batch(case, chunk.numbers[rows], data, seed, chunk.trials[rows], caller, chunk.keep)
        return
    for index, trial in enumerate(chunk.trials.tolist()):
        numbers = dict(zip(case.traced, chunk.numbers[index].tolist(), strict=True))
        data = {name: array[chunk.rows[index]] for name, array in arrays.items()}
        yield run_trial(case, numbers, data, seed, trial, caller, chunk.designs[index] if chunk.designs else None)


def run_chunk(chunk: Chunk, seed: int, caller: Caller, arrays: Data) -> Done:
    """Make the designs, up to the first on which the user's code fails."""
    caller = dataclasses.replace(caller, origin=Origin(caller.run))
    parts, kept, failure = [Finished(chunk.numbers[:0], chunk.trials[:0], {})], [], None
    try:
        for index, (found, values) in enumerate(_trials(chunk, seed, caller, arrays)):
            row, values = slice(index, index + 1), {name: one[None] for name, one in values.items()}
            parts.append(Finished(chunk.numbers[row], chunk.trials[row], values))
            if chunk.keep:
                # Channels are large, so only the first of a chunk is sent back.
                kept.append(dataclasses.replace(found, channel=None) if kept else found)
    except TrialFailed as error:
        failure = error
    caller.origin.reads |= resident.reads_of(residents(chunk.case.parts))
    return Done(Finished.joined(parts), caller.origin, failure, kept)
