"""One trial: the compiled stages, and between them the user's own code and its check."""

import contextlib
import dataclasses
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array

from jaxhbf.channel.channel import Channel
from jaxhbf.estimation.estimator import Estimator
from jaxhbf.estimation.outside import OFFERED, estimate_outside
from jaxhbf.estimation.sounding import Sounding
from jaxhbf.goals.catalogue import is_own
from jaxhbf.hardware.beamformer import Design, Status
from jaxhbf.io.matrices import from_matlab
from jaxhbf.methods.outside.matrices import by_name
from jaxhbf.methods.outside.outside import Accepted, Outside, accept
from jaxhbf.methods.outside.whole import is_unbuildable
from jaxhbf.methods.sizes import is_ours
from jaxhbf.metrics.catalogue import METRICS
from jaxhbf.metrics.metric import Metric
from jaxhbf.numerics.arguments import named_arguments
from jaxhbf.numerics.errors import InputError
from jaxhbf.study.engine import steps as stages
from jaxhbf.study.engine.bounds import with_shared_bound
from jaxhbf.study.engine.drawn import Data, call_model
from jaxhbf.study.engine.outside.pool import Caller
from jaxhbf.study.engine.own_metric import call_metric, checked_values
from jaxhbf.study.engine.stages import compiled
from jaxhbf.study.scenario import resident
from jaxhbf.study.scenario.case import Case, ChannelCase, residents
from jaxhbf.study.scenario.code import their_traceback
from jaxhbf.study.scenario.parts import Part
from jaxhbf.study.scenario.program import Program
from jaxhbf.study.scenario.questions.metrics import OwnMetric, key_of
from jaxhbf.study.scenario.settings import SETTINGS

ALWAYS = ""
"""The key of the values that every design has: its rate, status, seconds, and what the check of it found."""
Values = dict[tuple[str, str], np.ndarray]
"""Arrays by the key of their metric and their own name. Those that every design has are under `ALWAYS`."""
FIRST_FOR_TRAINING = 2**30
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
        metrics: The values of the study's metrics, by name.
    """

    channel: Channel
    design: Design
    subcarrier_rates: Array
    user_rates: np.ndarray | None
    seconds: float
    moved: float
    metrics: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)

    @property
    def rate(self) -> float:
        """In bit/s/Hz."""
        return float(np.asarray(self.subcarrier_rates).mean(dtype=float))


@contextlib.contextmanager
def _own_code(parts: tuple[Part, ...], culprit: str | None, trial: int) -> Iterator[None]:
    """Around the user's own code, if there is any: record the files that it reads, and name the trial if it fails."""
    try:
        with resident.running(residents(parts)):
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
    number = trial + FIRST_FOR_TRAINING * case.training
    model = case.model.thing if case.model and case.model.digest else None
    with _own_code(case.parts, model and f"The model {getattr(model, '__name__', type(model).__name__)}", trial):
        if case.source == "drawn":
            case, data = call_model(case, numbers, seed, number, caller)
            numbers = {name: value for name, value in numbers.items() if SETTINGS[name].part != "model"}
        arguments = (
            {name: np.float64(value) for name, value in numbers.items()},
            data,
            np.int32(seed),
            np.int32(number),
        )
        return jax.block_until_ready(compiled(stages.draw, case, *arguments)())


def sound_trial(case: Case, numbers: dict[str, float], drawn: stages.Drawn) -> Sounding:
    """What a trial's pilots give."""
    traced = {name: np.float64(value) for name, value in numbers.items()}
    with resident.running(residents(case.sounding.parts)):
        return compiled(stages.send_pilots, case.sounding, traced, drawn)()


def with_estimate(
    case: Case, numbers: dict[str, float], drawn: stages.Drawn, caller: Caller, trial: int
) -> stages.Drawn:
    """The trial's channels, with the estimate from its pilots as the one that is seen, if it has pilots."""
    if case.estimator is None:
        return drawn
    sounding, part = sound_trial(case, numbers, drawn), case.estimator_part
    if isinstance(case.estimator, Estimator):
        with _own_code(case.estimation.parts, part and f"The estimator {case.estimator.name}", trial):
            # JAX returns before it has computed, and the design's time must not include the rest.
            return drawn._replace(other=jax.block_until_ready(compiled(stages.estimate, case.estimation, sounding)()))
    assert part is not None
    program, options = part.thing, case.estimator["options"]
    names = named_arguments(program, program.label, dict.fromkeys(OFFERED), options)

    def call(offered: dict[str, Any]) -> Any:
        given, seed = offered | options | {"options": dict(options)}, int(offered["rng"].spawn(1)[0].integers(2**32))
        return caller.call(program, {name: given[name] for name in names}, seed).result

    with _own_code((), f"The estimator {program.label}", trial):
        key = jax.random.fold_in(drawn.key, stages.PILOTS)
        return drawn._replace(other=jax.block_until_ready(estimate_outside(call, sounding, key, matlab=program.matlab)))


def _lacks_digital(returned: object, whole: Design) -> bool:
    """Whether a function left digital matrices for jaxhbf to add."""
    given = {name for name, matrix in by_name(returned).items() if matrix is not None}
    return "F_BB" not in given or (whole.rx is not None and "W_BB" not in given)


def _design(
    case: Case, numbers: stages.Numbers, drawn: stages.Drawn, caller: Caller, given: Data | None
) -> tuple[Accepted, float]:
    """The checked design, and its time. It is `given`, or from a plain function, or from a method in JAX."""
    method, matlab = case.method, True
    if given is None and not isinstance(method, Outside):
        ready = compiled(stages.design, case, numbers, drawn.seen, drawn.key)
        start = time.perf_counter()
        returned = jax.block_until_ready(ready())
        seconds, matlab = time.perf_counter() - start, False
        if is_ours(method):
            return Accepted(returned, 0.0), seconds
    else:
        returned, seconds = given, 0.0
    problem = _problem_of(case, numbers, drawn.seen)
    if isinstance(method, Outside) and isinstance(program := method.function, Program):
        seed, matlab = int(jax.random.key_data(drawn.key)[0]), program.matlab
        returned, seconds = caller.call(program, method.arguments(problem, drawn.key), seed)
        returned = from_matlab(returned, case.channel.topology.users_with_arrays) if matlab else returned
    accepted = accept(problem, returned, project=case.project, matlab=matlab)
    caller.origin.completed |= _lacks_digital(returned, accepted.design)
    return accepted, seconds


def _require_finite_objective(case: Case, measured: stages.Measured) -> None:
    """A user's objective must give a number, unless the design itself has overflowed."""
    if is_own(case.objective) and np.isfinite(measured.subcarrier_rates).all():
        values = [own["objective"] for own in measured.values if "objective" in own]
        if not np.isfinite(values).all():
            raise case.objective.not_finite()


def run_trial(
    case: Case, numbers: dict[str, float], data: Data, seed: int, trial: int, caller: Caller, given: Data | None = None
) -> tuple[Trial, Values]:
    """One design, and its values by their metric's key and their name. `given` has matrices from elsewhere."""
    with jax.enable_x64(case.channel.double):
        drawn = draw_trial(case.channel, numbers, data, seed, trial, caller)
        drawn, case = with_estimate(case, numbers, drawn, caller, trial), case.for_design
        traced = {name: np.float64(value) for name, value in numbers.items()}
        scheme = f"{case.architecture.name} with {case.method.name}" if case.own else None
        with _own_code(case.own, scheme, trial):
            (design, moved), seconds = _design(case, traced, drawn, caller, given)
        in_jax = [metric for metric in case.metrics if isinstance(metric, Metric)]
        own_names = ", ".join(metric.name for metric in in_jax if type(metric) not in METRICS.values())
        with _own_code(case.own, f"The metric {own_names}" if own_names else scheme, trial):
            matrices = Design.of(design.ends)
            in_jax = with_shared_bound(compiled, case, traced, drawn.true, matrices, in_jax, (caller.run, seed, trial))
            measured = compiled(stages.measure, case.measurement, traced, drawn, matrices, in_jax)()
            _require_finite_objective(case, measured)
    return recorded(case, drawn.true, Accepted(design, moved), seconds, measured, caller, trial)


def recorded(
    case: Case, true: Channel, accepted: Accepted, seconds: float, measured: stages.Measured, caller: Caller, trial: int
) -> tuple[Trial, Values]:
    """A measured design as a `Trial` and as its stored values, with those of the user's plain functions."""
    (design, moved), in_jax = accepted, [metric for metric in case.metrics if isinstance(metric, Metric)]
    finite = bool(np.isfinite(measured.subcarrier_rates).all()) and int(design.status) != Status.NOT_FINITE
    design = design if finite else dataclasses.replace(design, status=int(Status.NOT_FINITE))
    user_rates = np.asarray(measured.reception.rates).mean(0) if case.channel.topology.has_users else None
    found = Trial(true, design, measured.subcarrier_rates, user_rates, seconds, moved)
    always = {"rate": found.rate if finite else 0, "status": design.status, "seconds": seconds, "moved": moved}
    by_metric: dict[str, Any] = {ALWAYS: always | {"unbuildable": is_unbuildable(design)}}
    in_order: list[tuple[Any, Any]] = [*zip(in_jax, measured.values, strict=True)]
    in_order += [(metric, None) for metric in case.metrics if isinstance(metric, OwnMetric)]
    owners: dict[str, object] = {}
    for metric, returned in in_order:
        if type(metric) in METRICS.values():
            by_metric[key_of(metric)] = returned
        elif finite:
            with _own_code((), f"The metric {metric.name}", trial):
                if isinstance(metric, OwnMetric):
                    returned = call_metric(metric, true, measured, case.weights, caller, trial)
                # A metric is here once for each value of a swept setting, with the same names each time.
                kind = metric.program if isinstance(metric, OwnMetric) else type(metric)
                taken = {*by_metric[ALWAYS], *(name for name, owner in owners.items() if owner is not kind)}
                by_metric[key_of(metric)] = checked_values(returned, measured.reception.rates.shape[1], taken)
                owners |= dict.fromkeys(returned, kind)
    values = {(key, name): np.asarray(one, float) for key, own in by_metric.items() for name, one in own.items()}
    found.metrics.update({name: one for (key, name), one in values.items() if key != ALWAYS})
    return found, values
