"""Trials, one after another: the compiled stages, and between them the user's own code and its check."""

import contextlib
import dataclasses
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array

from jaxhbf.channel.channel import Channel
from jaxhbf.hardware.beamformer import Design, Status
from jaxhbf.io.matrices import from_matlab
from jaxhbf.methods.design import is_ours
from jaxhbf.methods.outside.outside import Accepted, Outside, accept, accept_design
from jaxhbf.numerics.errors import InputError
from jaxhbf.study.engine import trial as stages
from jaxhbf.study.engine.drawn import Data, call_model
from jaxhbf.study.engine.outside.pool import Caller
from jaxhbf.study.engine.stages import compiled
from jaxhbf.study.scenario.case import Case, ChannelCase
from jaxhbf.study.scenario.code import their_traceback
from jaxhbf.study.scenario.program import Program
from jaxhbf.study.scenario.settings import SETTINGS

_problem_of = eqx.filter_jit(stages.problem_of)


class TrialFailed(InputError):
    """The user's own code failed on a trial, or gave a design that is refused."""

    def __init__(self, culprit: str, trial: int, cause: str) -> None:
        super().__init__(culprit, trial, cause)
        self.culprit, self.trial, self.cause = culprit, trial, cause

    def __str__(self) -> str:
        return f"{self.culprit}, on trial {self.trial} (counting from 0):\n{self.cause}"


@dataclass(frozen=True)
class Trial:
    """One trial of one scheme.

    Attributes:
        channel: The true channel.
        design: The beamformers.
        subcarrier_rates: (subcarrier,), on the true channel.
        user_rates: (user,) in a downlink, and otherwise `None`.
        seconds: The time of the design.
        moved: How far a projection moved it, as a share of its norm.
    """

    channel: Channel
    design: Design
    subcarrier_rates: Array
    user_rates: Array | None
    seconds: float
    moved: float

    @property
    def rate(self) -> float:
        """In bit/s/Hz."""
        return float(np.asarray(self.subcarrier_rates).mean(dtype=float))


class Finished(NamedTuple):
    """A chunk as it is stored: a row for each design."""

    numbers: np.ndarray
    trials: np.ndarray
    rates: np.ndarray
    statuses: np.ndarray
    seconds: np.ndarray
    moved: np.ndarray


def capacity(case: Case) -> int:
    """The most designs in a chunk: a few seconds' work. Nothing is known of a plain function's speed."""
    return 1 if case.programs else int(np.clip(2**29 // case.working_bytes, 1, 32))


@contextlib.contextmanager
def _blaming(culprit: str | None, trial: int) -> Iterator[None]:
    """Name the trial in whatever goes wrong in the user's own code, if there is any."""
    try:
        yield
    except Exception as error:
        if culprit is None:
            raise
        cause = str(error) if isinstance(error, InputError) else their_traceback(error)
        raise TrialFailed(culprit, trial, cause) from error.__cause__


def draw_trial(
    case: ChannelCase, numbers: dict[str, float], data: Data, seed: int, trial: int, caller: Caller
) -> stages.Drawn:
    """A trial's channels."""
    numbers = {name: value for name, value in numbers.items() if SETTINGS[name].shapes_channel}
    model = case.model.thing if case.model and case.model.digest else None
    with _blaming(model and f"The model {getattr(model, '__name__', type(model).__name__)}", trial):
        if case.source == "drawn":
            case, data = call_model(case, numbers, seed, trial, caller)
            numbers = {name: value for name, value in numbers.items() if SETTINGS[name].part != "model"}
        arguments = (
            {name: np.float64(value) for name, value in numbers.items()},
            data,
            np.int32(seed),
            np.int32(trial),
        )
        return jax.block_until_ready(compiled(stages.draw, case, *arguments)())


def _design(case: Case, numbers: stages.Numbers, drawn: stages.Drawn, caller: Caller) -> tuple[Accepted, float]:
    """The design, and its time."""
    method = case.method
    if isinstance(method, Outside) and isinstance(program := method.function, Program):
        problem, seed = _problem_of(case, numbers, drawn.seen), int(jax.random.key_data(drawn.key)[0])
        returned, seconds = caller.call(program, method.arguments(problem, drawn.key), seed)
        returned = from_matlab(returned, case.channel.users_with_arrays) if program.matlab else returned
        return accept(problem, returned, project=case.project, matlab=program.matlab), seconds
    ready = compiled(stages.design, case, numbers, drawn.seen, drawn.key)
    start = time.perf_counter()
    found = jax.block_until_ready(ready())
    seconds = time.perf_counter() - start
    if is_ours(method):
        return Accepted(found, 0.0), seconds
    return accept_design(_problem_of(case, numbers, drawn.seen), found, project=case.project), seconds


def run_trial(
    case: Case,
    numbers: dict[str, float],
    data: Data,
    seed: int,
    trial: int,
    caller: Caller,
    given: Data | None = None,
) -> Trial:
    """One design and its rates. `given` has matrices to judge in place of the method's."""
    with jax.enable_x64(case.channel.double):
        drawn = draw_trial(case.channel, numbers, data, seed, trial, caller)
        values = {name: np.float64(value) for name, value in numbers.items()}
        culprit = f"{case.architecture.name} with {case.method.name}" if case.own or given is not None else None
        with _blaming(culprit, trial):
            if given is None:
                (found, moved), seconds = _design(case, values, drawn, caller)
            else:
                problem, seconds = _problem_of(case, values, drawn.seen), 0.0
                found, moved = accept(problem, given, project=case.project, matlab=True)
        rates, by_user = compiled(stages.judge, case, values, drawn.true, Design(found.tx, found.rx))()
        if not np.isfinite(rates).all():
            found = dataclasses.replace(found, status=int(Status.NOT_FINITE))
        return Trial(drawn.true, found, rates, by_user, seconds, moved)


def run_chunk(
    case: Case, numbers: np.ndarray, trials: np.ndarray, seed: int, rows: np.ndarray, caller: Caller, arrays: Data
) -> tuple[Finished, TrialFailed | None]:
    """Some designs, each with its row of `numbers` and of the source, up to the first on which own code fails."""
    results, failure = [], None
    for values, trial, row in zip(numbers.tolist(), trials.tolist(), rows, strict=True):
        data = {name: array[row] for name, array in arrays.items()}
        try:
            found = run_trial(case, dict(zip(case.traced, values, strict=True)), data, seed, trial, caller)
        except TrialFailed as error:
            failure = error
            break
        status = int(found.design.status)
        results.append((0.0 if status == Status.NOT_FINITE else found.rate, status, found.seconds, found.moved))
    rates, statuses, seconds, moved = np.reshape(results, (-1, 4)).T
    return Finished(
        numbers[: len(rates)], trials[: len(rates)], rates, statuses.astype(np.int8), seconds, moved
    ), failure
