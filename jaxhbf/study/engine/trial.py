"""One trial of a job, in four stages: draw, acquire, design and evaluate. Every command calls some of them.

They run the compiled functions of `stages.py`, and between those the user's plain functions and their checks.
"""

import contextlib
import dataclasses
import functools
import hashlib
import threading
import time
from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from jaxhbf.channel.channel import Channel
from jaxhbf.estimation.estimator import estimate_with
from jaxhbf.estimation.outside import estimate_outside
from jaxhbf.estimation.sounding import Sounding
from jaxhbf.goals.catalogue import is_own
from jaxhbf.hardware.beamformer import Design, Status
from jaxhbf.io.matrices import from_matlab
from jaxhbf.methods.outside.matrices import by_name, history_of
from jaxhbf.methods.outside.outside import UserMethod, accept
from jaxhbf.methods.outside.whole import is_unbuildable
from jaxhbf.methods.sizes import is_ours
from jaxhbf.methods.slow_analog import DigitalRule, analog_problem, held_matrices
from jaxhbf.metrics.bound import Bound, KnownBound
from jaxhbf.metrics.catalogue import METRICS
from jaxhbf.metrics.metric import Metric, Series
from jaxhbf.metrics.series import History
from jaxhbf.numerics.arguments import Adapter
from jaxhbf.numerics.errors import InputError
from jaxhbf.study.engine import stages
from jaxhbf.study.engine.compiling import compiled, signature, traced_in_run, traced_text, with_arrays
from jaxhbf.study.engine.origin import named_by_classes
from jaxhbf.study.engine.outside.pool import Caller
from jaxhbf.study.job.job import Job, Noisy, Perfect, Pilots, Sweep
from jaxhbf.study.job.metric_values import as_arrays, checked_values, from_arrays
from jaxhbf.study.job.metrics import Measured, Scored, key_of
from jaxhbf.study.job.setup import Setup
from jaxhbf.study.own_code.files import noting_imports, their_traceback
from jaxhbf.study.own_code.functions import UserFunction
from jaxhbf.study.own_code.reads import digest_of
from jaxhbf.study.sources.models import FunctionSource
from jaxhbf.study.sources.source import Data, Drawn, Source, Timing

ALWAYS = ""
"""The key of the values that every design has: its rate, status, seconds, and what the check of it found."""
Results = dict[tuple[str, str], np.ndarray]
"""Arrays by the key of their metric and their own name. Those that every design has are under `ALWAYS`."""
_SCHEME = ("architecture", "method", "objective", "power_limit")
_finding = threading.Lock()


class TrialFailed(InputError):
    """The user's own code failed on a trial, or gave a design that is refused."""

    def __init__(self, culprit: str, trial: int, cause: str) -> None:
        super().__init__(culprit, trial, cause)
        self.culprit, self.trial, self.cause = culprit, trial, cause

    def __str__(self) -> str:
        return f"{self.culprit}, on trial {self.trial} (counting from 0):\n{self.cause}"


@dataclasses.dataclass(frozen=True)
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


class Acquired(NamedTuple):
    """A trial's channels with the CSI, and the time of any estimator."""

    drawn: Drawn
    seconds: float | None


class Designed(NamedTuple):
    """A checked design, its time, how far a projection moved it, and any CSI that it has acquired itself."""

    design: Design
    seconds: float
    moved: float = 0.0
    seen: Channel | None = None


@functools.lru_cache(2**16)
def _bound_slot(*key: Hashable) -> tuple[threading.Lock, list[KnownBound]]:  # pyright: ignore
    """Where the bound with this key is kept. A second thread waits for the first, and does not repeat its work."""
    return threading.Lock(), []


@dataclasses.dataclass(frozen=True)
class Runner:
    """The stages of one trial. `data` has its rows of a file, and `given` its matrices if they were made elsewhere."""

    job: Job
    seed: int
    trial: Any
    data: Data
    caller: Caller
    given: Data | None = None

    @staticmethod
    def of(setup: Setup, job: Job, trial: int, caller: Caller) -> "Runner":
        """For a trial of a study."""
        ensemble, seed = setup.ensemble, setup.scenario.seed
        (row,) = ensemble.rows(seed, np.array([trial]), job.source.scene.users)
        return Runner(job, seed, trial, {name: values[row] for name, values in ensemble.arrays.items()}, caller)

    def compiled(self, stage: Callable, parts: tuple, *arrays: Any) -> Callable[[], Any]:
        """`stage(*parts, *arrays)`, ready to run."""
        return compiled(stage, parts, *arrays)

    def timed(self, ready: Callable[[], Any]) -> tuple[Any, float]:
        """Run a stage, and give its result and its seconds."""
        start = time.perf_counter()
        return jax.block_until_ready(ready()), time.perf_counter() - start

    @contextlib.contextmanager
    def running(self, culprit: str = "", *roles: str) -> Iterator[None]:
        """Around a stage. If the user's code has one of the `roles`, an error names the culprit and the trial."""
        own = [part for part in self.job.own_code if part.role in roles or not roles]
        try:
            with contextlib.ExitStack() as stack:
                stack.enter_context(jax.enable_x64(self.job.double))
                if any(part.kind is not UserFunction for part in own):
                    stack.enter_context(traced_in_run(self.caller.run))
                    stack.enter_context(noting_imports())
                yield
        except Exception as error:
            if not (own and culprit):
                raise
            raise self._failure(culprit, error) from error.__cause__

    def _failure(self, culprit: str, error: Exception) -> TrialFailed:
        return TrialFailed(culprit, self.trial, str(error) if isinstance(error, InputError) else their_traceback(error))

    def source_and_data(self) -> tuple[Source, Data]:
        """What JAX draws from. A plain function is called first."""
        if isinstance(source := self.job.source, FunctionSource):
            return source.called(self.caller.call, self.seed, self.trial + self.job.first_trial)
        return source, self.data

    def drawing(self) -> contextlib.AbstractContextManager[None]:
        """`running`, for a stage that draws channels."""
        model = next((part.name for part in self.job.own_code if part.role == "model"), "")
        return self.running(f"The model {model}", "model")

    def draw(self) -> Drawn:
        """The true channel, and any estimate that its file has."""
        with self.drawing():
            (source, data), number = self.source_and_data(), np.int32(self.trial + self.job.first_trial)
            counters = np.full(np.shape(number), self.seed, np.int32), number
            return jax.block_until_ready(self.compiled(Source.draw, (source,), data, *counters)())

    def sounding(self, drawn: Drawn) -> Sounding:
        """What the pilots give."""
        job = self.job
        assert isinstance(job.csi, Pilots)
        with self.running(self._scheme, "architecture", "power_limit"):
            return self.compiled(stages.send_pilots, (job.radio, job.goal.limit, job.csi.count, job.csi.snr), drawn)()

    def _from_pilots(self, estimator: Any, sounding: Sounding, drawn: Drawn) -> tuple[Channel, float]:
        """The estimate, and the estimator's seconds."""
        if not isinstance(estimator, Adapter):
            return self.timed(self.compiled(estimate_with, (estimator,), jax.block_until_ready(sounding)))
        times = []

        def call(offered: dict[str, Any]) -> Any:
            result, seconds = self.caller.call(estimator, offered, seed=int(offered["rng"].spawn(1)[0].integers(2**32)))
            times.append(seconds)
            return result

        function: Any = estimator.function
        key = jax.random.fold_in(drawn.key, stages.PILOTS)
        return estimate_outside(call, sounding, key, matlab=function.matlab), sum(times)

    def acquire(self, drawn: Drawn) -> Acquired:
        """With the CSI as the channel that is seen."""
        csi, seconds, slow = self.job.csi, None, drawn.for_analog
        if isinstance(csi, Sweep):  # The digital matrices get their CSI only once the beams are chosen.
            job, slow = self.job, slow or drawn
            with self.running():
                swept = self.compiled(stages.sweep_beams, (job.radio, job.goal, job.method, csi), slow)()
            return Acquired(drawn._replace(for_analog=slow._replace(other=jax.block_until_ready(swept))), None)
        if slow is not None and self.job.source.timing.snapshots is None:
            slow = self.acquire(slow).drawn
        drawn = drawn._replace(for_analog=None)
        if isinstance(csi, Noisy):
            with self.running():
                seen = self.compiled(stages.add_error, (csi,), drawn)()
        elif isinstance(csi, Pilots):
            sounding = self.sounding(drawn)
            with self.running(f"The estimator {csi.estimator.name}", "estimator"):
                seen, seconds = self._from_pilots(csi.estimator, sounding, drawn)
        else:
            # Without an estimate, a file's other channel is the true one as thin factors.
            seen = None if isinstance(csi, Perfect) and "estimate" in self.data else drawn.other
        # JAX returns before it has computed, and the design's time must not include the rest.
        return Acquired(drawn._replace(other=jax.block_until_ready(seen), for_analog=slow), seconds)

    @property
    def _scheme(self) -> str:
        return f"{self.job.radio.tx.name} with {self.job.method.name}"

    def _in_jax(self, drawn: Drawn, keeps_history: bool) -> Designed:
        """The design of a method in JAX, not yet checked. Held analog matrices then get new digital ones."""
        job, slow = self.job, drawn.analog_csi
        goal = job.goal if slow is None else dataclasses.replace(job.goal, digital_stage=None)
        parts = job.radio, goal, job.method, keeps_history
        found, seconds = self.timed(self.compiled(stages.design, parts, slow or drawn.seen, drawn.key))
        if slow is None:
            return Designed(found, seconds)
        matrices, seen = Design.of(found.ends), drawn.seen
        if isinstance(job.csi, Sweep):
            sounding = self.compiled(
                stages.sound_beams, (job.radio, job.csi), drawn._replace(for_analog=None), matrices
            )
            seen = jax.block_until_ready(sounding())
        parts = job.radio, goal, DigitalRule.of(job.method, job.topology, job.goal.digital_stage)
        fresh, more = self.timed(self.compiled(stages.refresh, parts, seen, matrices))
        return Designed(found.with_ends(fresh.ends), seconds + more, seen=seen if isinstance(job.csi, Sweep) else None)

    def design(self, drawn: Drawn) -> Designed:
        """From a method in JAX, from a plain function, or as it is given. All but our own methods' are checked."""
        job, returned, seconds, matlab = self.job, self.given, 0.0, self.given is not None
        keeps_history, slow = History in map(type, job.metrics), drawn.analog_csi
        with self.running(self._scheme, *_SCHEME):
            if returned is None and not isinstance(job.method, UserMethod):
                returned, seconds, *_ = designed = self._in_jax(drawn, keeps_history)
                if is_ours(job.method):
                    return designed
            problem = stages.problem_of(with_arrays(job.radio), with_arrays(job.goal), drawn.seen)
            if isinstance(job.method, UserMethod):
                function: Any = job.method.function
                seed, matlab = int(jax.random.key_data(drawn.key)[0]), function.matlab
                asked = problem if slow is None else analog_problem(problem, slow)
                returned, seconds = self.caller.call(job.method.adapter(), asked, drawn.key, seed=seed)
                returned = from_matlab(returned, job.topology.users_in_design) if matlab else returned
            matrices = returned
            if slow is not None and isinstance(job.method, UserMethod):
                problem, matrices = held_matrices(problem, slow, returned)
            design, moved = accept(problem, matrices, project=job.project, matlab=matlab)
            if keeps_history and isinstance(job.method, UserMethod):
                design = job.method.named_history(dataclasses.replace(design, history=history_of(returned)), keep=True)
        given = {name for name, matrix in by_name(returned).items() if matrix is not None}
        self.caller.origin.completed |= "F_BB" not in given or (job.topology.ends > 1 and "W_BB" not in given)
        self.caller.origin.completed |= isinstance(job.method, UserMethod) and problem.digital_stage is not None
        return Designed(design, seconds, moved)

    def _shared_bound(self, drawn: Drawn, design: Design) -> KnownBound:
        """It is computed once for all the schemes whose hardware is restricted alike."""
        inputs = self.compiled(stages.bound_inputs, (self.job.radio, self.job.goal), drawn.true, design)()
        trials = self.caller.run, self.seed, np.asarray(self.trial).tobytes()
        with _finding:
            lock, known = _bound_slot(
                trials, signature((dataclasses.replace(self.job.source, timing=Timing()), inputs))
            )
        with lock:
            if not known:
                known.append(jax.device_get(self.compiled(stages.bound, (), drawn.true, inputs)()))
        return known[0]

    def evaluate(self, drawn: Drawn, designed: Designed) -> Measured:
        """What the design delivers, with the values of the metrics in JAX."""
        job, design = self.job, designed.design
        matrices = Design(design.tx, design.rx, design.status)
        drawn = drawn._replace(other=designed.seen or drawn.other, old=None, for_analog=None)
        metrics = [metric for metric in job.metrics if isinstance(metric, Metric)]
        own_names = ", ".join(metric.name for metric in metrics if type(metric) not in METRICS.values())
        with self.running(f"The metric {own_names}" if own_names else self._scheme, "metric", *_SCHEME):
            bound = self._shared_bound(drawn, matrices) if Bound in map(type, metrics) else None
            measured = self.compiled(stages.measure, (job.radio, job.goal, metrics), drawn, matrices, bound)()
            # A user's objective must give a number, unless the design itself has overflowed.
            values = [own["objective"] for own in measured.values if "objective" in own]
            objective = job.goal.objective
            if is_own(objective) and np.isfinite(measured.subcarrier_rates).all() and not np.isfinite(values).all():
                raise objective.not_finite()
        return measured

    def _own_values(self, metric: Metric | Adapter, returned: Any, scored: Scored, taken: set[str]) -> dict[str, Any]:
        """Those of a user's metric, checked. A plain function is called only now."""
        try:
            if isinstance(metric, Adapter):
                returned = self.caller.call(metric, scored, seed=self.trial).result
            return checked_values(
                returned, metric.name, getattr(metric, "quantities", {}), self.job.topology.users, taken
            )
        except InputError as error:
            raise self._failure(f"The metric {metric.name}", error) from error.__cause__

    def record(
        self, true: Channel, estimating: float | None, designed: Designed, measured: Measured
    ) -> tuple[Trial, Results]:
        """A measured design as a `Trial` and as its stored values. `estimating` is the time of any estimator."""
        (design, seconds, moved, _), in_jax = designed, iter(measured.values)
        finite = bool(np.isfinite(measured.subcarrier_rates).all()) and int(design.status) != Status.NOT_FINITE
        design = design if finite else dataclasses.replace(design, status=int(Status.NOT_FINITE))
        user_rates = np.asarray(measured.reception.rates).mean(0) if self.job.topology.has_users else None
        found = Trial(true, design, measured.subcarrier_rates, user_rates, seconds, moved)
        always = {"rate": found.rate if finite else 0, "status": design.status, "seconds": seconds, "moved": moved}
        always |= {} if estimating is None else {"estimator_seconds": estimating}
        by_metric: dict[str, Any] = {ALWAYS: always | {"unbuildable": is_unbuildable(design)}}
        owners: dict[str, Any] = dict.fromkeys([*by_metric[ALWAYS], *self.job.built_in_names])
        for metric in sorted(self.job.metrics, key=lambda one: isinstance(one, Adapter)):
            # A metric is here once for each value of a swept setting, with the same names each time.
            kind, returned = (metric.function, None) if isinstance(metric, Adapter) else (type(metric), next(in_jax))
            if isinstance(metric, History):  # Its length may differ from trial to trial, so it is not compiled.
                by_metric[key_of(metric)] = metric.of(design, self.job.method.quantities) or {"history": np.nan}
            elif kind in METRICS.values():
                by_metric[key_of(metric)] = returned
            elif finite:
                taken = {name for name, owner in owners.items() if owner is not kind}
                values = self._own_values(metric, returned, Scored(true, measured, self.job.goal.weights), taken)
                by_metric[key_of(metric)] = values
                owners |= dict.fromkeys(values, kind)
        results = {(key, name): one for key, own in by_metric.items() for name, one in as_arrays(own).items()}
        of_metrics = from_arrays({name: one for (key, name), one in results.items() if key != ALWAYS})
        found.metrics.update({name: one.values if isinstance(one, Series) else one for name, one in of_metrics.items()})
        return found, results

    def traced_program(self) -> str:
        """A digest of all that the user's classes compute, with what they have read. It is empty if there are none."""
        if not (job := self.job).has_own_classes:
            return ""
        method = None if isinstance(job.method, UserMethod) else job.method
        metrics = [one for one in job.metrics if isinstance(one, Metric) and type(one) not in METRICS.values()]
        try:
            with self.running():
                source, data = self.source_and_data()
                text = traced_text(stages.whole_trial, (source, job.csi, job.radio, job.goal, method, metrics), data)
        except Exception:  # No stored design may be trusted, and the trial itself will give the error.
            return self.caller.run
        # A callback, and the check of a design against the user's hardware, run in Python and not in the text.
        if "callback" in text or any(part.role in ("architecture", "power_limit") for part in job.own_code):
            text += "".join(sorted(set(map(digest_of, named_by_classes(job)))))
        return hashlib.sha256(text.encode()).hexdigest()

    def finish(self, acquired: Acquired) -> tuple[Trial, Results]:
        """The rest of the trial, once the CSI is acquired."""
        designed = self.design(drawn := acquired.drawn)
        return self.record(drawn.true, acquired.seconds, designed, self.evaluate(drawn, designed))
