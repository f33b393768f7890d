"""Which designs a study needs, and which of them are done."""

import dataclasses
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from jaxhbf.hardware.beamformer import Status
from jaxhbf.io.memory import memory_limit
from jaxhbf.metrics.metric import Metric
from jaxhbf.numerics.errors import InputError
from jaxhbf.study.engine import store
from jaxhbf.study.engine.batch import batch_size
from jaxhbf.study.engine.chunk import Finished, capacity
from jaxhbf.study.engine.origin import Origin, Stored, why_outdated
from jaxhbf.study.engine.trial import ALWAYS, Values
from jaxhbf.study.scenario.case import Case
from jaxhbf.study.scenario.questions.metrics import OwnMetric, key_of
from jaxhbf.study.scenario.resolve import Point, Resolved, Setup
from jaxhbf.study.scenario.settings import describe
from jaxhbf.study.scenario.source import Source
from jaxhbf.study.scenario.tables import Scenario

MOST_POINTS = 10**5
MOST_RESULTS = 10**8
AGREEMENT = 1e-3
"""A design that is made again counts as the same one if its rate is within this share."""
TOGETHER = 12
"""The cases that take turns. Their programs must all fit in a process at once."""
_BAKED_IN = {
    "carrier",
    "bandwidth",
    "spacing",
    *(f"{end}_{turn}" for end in ("tx", "rx") for turn in ("yaw", "pitch", "roll")),
}


@dataclass
class Curve:
    """Every trial of one case at one set of numbers. Points that differ in no design share one.

    Attributes:
        scheme: The first scheme that needs it.
        point: Likewise the first point.
        wanted: (trial,), whether a trial is to be designed at all.
        metrics: The keys of the metrics that it reports, each with whether a stored design must have it.
        values: Arrays by their metric's key and their name, with the trials first and NaN where they are not known.
        measured: For each metric's key, the trials that have its values.
        runs: Those that timed its designs.
        completed: Whether its times leave out digital matrices that jaxhbf added.
    """

    scheme: str
    point: dict[str, Any]
    wanted: np.ndarray
    metrics: dict[str, bool]
    values: Values = field(default_factory=dict)
    measured: dict[str, np.ndarray] = field(default_factory=dict)
    runs: set[str] = field(default_factory=set)
    completed: bool = False

    def has(self, key: str) -> np.ndarray:
        """Which trials have the values of this metric. Under `ALWAYS`, which are designed."""
        return self.measured.setdefault(key, np.zeros(len(self.wanted), bool))

    def named(self, keys: Iterable[str]) -> dict[str, np.ndarray]:
        """The values of these metrics, by name. Points that share the curve may differ in a metric's settings."""
        return {name: array for key in keys for (its, name), array in self.values.items() if its == key}

    @property
    def pending(self) -> np.ndarray:
        """Which trials are still to be designed, for the first time or for a metric that was added."""
        needed = [ALWAYS, *(key for key, required in self.metrics.items() if required)]
        return self.wanted & ~np.all([self.has(key) for key in needed], axis=0)

    def enter(self, trial: int, values: Values, row: int) -> bool:
        """Take one design's values, and say whether it is a new one. The same design again only adds its metrics."""
        rate, before = values[ALWAYS, "rate"][row], self.values.get((ALWAYS, "rate"))
        same = before is not None and bool(abs(before[trial] - rate) <= AGREEMENT * abs(rate))
        if not same:
            for array in self.values.values():
                array[trial] = np.nan
            for known in self.measured.values():
                known[trial] = False
        fresh = {key for key in (ALWAYS, *self.metrics) if not self.has(key)[trial]}
        for (key, name), array in values.items():
            if key in fresh:
                if (key, name) not in self.values:
                    self.values[key, name] = np.full((len(self.wanted), *array.shape[1:]), np.nan)
                self.values[key, name][trial], self.has(key)[trial] = array[row], True
        # A design that overflowed has nothing to measure.
        for key in fresh if values[ALWAYS, "status"][row] == Status.NOT_FINITE else ():
            self.has(key)[trial] = True
        return not same


@dataclass
class Plan:
    """`cells` has an entry for each scheme and point, scheme by scheme."""

    trials: int
    curves: dict[Case, dict[tuple[float, ...], Curve]] = field(default_factory=dict)
    first_cases: list[Case] = field(default_factory=list)
    """Each scheme's case at the first point."""
    cells: list[tuple[Curve, Resolved]] = field(default_factory=list)
    metrics: dict[str, Metric | OwnMetric] = field(default_factory=dict)
    """Those of all the curves, by their keys."""

    @property
    def all_curves(self) -> list[Curve]:
        """Each one once."""
        return [curve for curves in self.curves.values() for curve in curves.values()]

    @property
    def pending(self) -> int:
        """The number of designs still to do."""
        return sum(int(curve.pending.sum()) for curve in self.all_curves)

    def add(self, scheme: str, where: dict[str, Any], resolved: Resolved, trials: Any, asked: set[str]) -> Curve:
        """Ask for some `trials` of a scheme at a point. `asked` has the keys of the metrics that the user has named."""
        empty = Curve(scheme, where, np.zeros(self.trials, bool), {})
        curve = self.curves.setdefault(resolved.case, {}).setdefault(tuple(resolved.numbers.values()), empty)
        curve.wanted[trials] = True
        for metric in resolved.case.metrics:
            self.metrics[key := key_of(metric)] = metric
            curve.metrics[key] = key in asked or curve.metrics.get(key, False)
        self.cells.append((curve, resolved))
        return curve

    def _needed(self, case: Case, finished: Finished) -> Iterator[tuple[int, Curve, int]]:
        for row, (numbers, trial) in enumerate(zip(finished.numbers.tolist(), finished.trials.tolist(), strict=True)):
            if (curve := self.curves[case].get(tuple(numbers))) and trial < self.trials:
                yield row, curve, trial

    def record(self, case: Case, finished: Finished, origin: Origin | Stored) -> None:
        """Enter those of some finished designs that this study needs."""
        for row, curve, trial in self._needed(case, finished):
            if curve.enter(trial, finished.values, row):
                curve.runs |= {origin.run} if curve.values[ALWAYS, "seconds"][trial] else set()
                curve.completed |= origin.completed

    def restore(self, folder: Path) -> list[str]:
        """Enter the folder's finished designs, but for those whose method or files have changed since. Says which."""
        outdated: dict[str, set[tuple[int, int]]] = {}
        for case in self.curves:
            stale, scheme = [], next(iter(self.curves[case].values())).scheme
            for file, stored, finished in store.saved_chunks(folder, case):
                if reason := why_outdated(stored, case, scheme, folder):
                    stale.append((file.stat().st_mtime, reason, finished))
                else:
                    self.record(case, finished, stored)
            explained = set()
            # A design may be stored in several versions. The latest tells what has changed since the last run.
            for _, reason, finished in sorted(stale, key=lambda one: -one[0]):
                needed = self._needed(case, finished)
                designs = {(id(curve), trial) for _, curve, trial in needed if not curve.has(ALWAYS)[trial]}
                outdated.setdefault(reason, set()).update(designs - explained)
                explained |= designs
        return [
            f"{reason}, so its {len(some)} stored designs are computed again."
            for reason, some in outdated.items()
            if some
        ] + self._lacking_metrics()

    def _lacking_metrics(self) -> list[str]:
        """What must be designed again, since designs are not stored: only their values are."""
        counts: Counter[str] = Counter()
        for curve in self.all_curves:
            lacking: dict[str, Any] = defaultdict(bool)
            for key in (key for key, required in curve.metrics.items() if required):
                lacking[self.metrics[key].name] |= curve.pending & curve.has(ALWAYS) & ~curve.has(key)
            counts.update({name: int(trials.sum()) for name, trials in lacking.items()})
        return [
            f"The metric {name} is new or has changed, so {count} stored designs are made again to measure it. Their "
            "stored results stay."
            for name, count in counts.items()
            if count
        ]

    def chunks(self, threads: int) -> list[tuple[Case, np.ndarray, np.ndarray]]:
        """The designs still to do, as (case, numbers, trials). Cases take turns, so that they compile side by side."""
        turns = []
        for place, (case, curves) in enumerate(self.curves.items()):
            trials, points = np.nonzero(np.array([curve.pending for curve in curves.values()]).T)
            numbers, size = np.array(list(curves)), min(capacity(case), len(trials) // (2 * threads) + 1)
            size = batch if (batch := batch_size(case, threads)) > 1 else size
            keys = dict.fromkeys(key for curve in curves.values() for key in curve.metrics)
            with_all_metrics = dataclasses.replace(case, metrics=tuple(self.metrics[key] for key in keys))
            for turn, start in enumerate(range(0, len(trials), size)):
                turns.append(
                    (
                        (place // TOGETHER, turn),
                        with_all_metrics,
                        numbers[points[start : start + size]],
                        trials[start : start + size],
                    )
                )
        return [chunk[1:] for chunk in sorted(turns, key=lambda chunk: chunk[0])]


def trial_count(scenario: Scenario, source: Source) -> int:
    """How many trials the study has."""
    unlimited = source.model is not None or (source.kind == "paths" and "users" in scenario.settings)
    if source.picked is not None:
        return len(source.picked)
    if scenario.trials is None:
        return {"dense": source.size, "paths": min(source.size, 100)}.get(source.kind, 20)
    if not unlimited and scenario.trials > source.size:
        raise InputError(f"{scenario.channel.file} has too few channels: ask for at most {source.size} trials.")
    return scenario.trials


def make_plan(setup: Setup, trials: slice | list[int] = slice(None)) -> Plan:
    """Check every scheme at every point, before any work, and ask for these `trials` of each."""
    scenario, source = setup.scenario, setup.source
    plan = Plan(trial_count(scenario, source))
    cells = len(scenario.schemes) * math.prod(map(len, scenario.settings.values()))
    most = min(MOST_RESULTS, memory_limit() // 200)
    if cells > MOST_POINTS or cells * plan.trials > most:
        raise InputError(
            f"This study has {cells:,} schemes and points, with {cells * plan.trials:,} results. "
            f"The limits are {MOST_POINTS:,} and {most:,}: sweep fewer values, or split the study."
        )
    baked_in = _BAKED_IN - ({"bandwidth"} if "delay" in source.arrays else set())
    if source.kind == "dense" and (swept := baked_in & set(scenario.swept)):
        raise InputError(
            f"A channel file is for one {min(swept)}, so it cannot be swept. Give one value, or import paths."
        )
    points: dict[int, Point] = {}
    for place, scheme in enumerate(scenario.schemes):
        for index, given in enumerate(scenario.points()):
            where = {name: given[name] for name in scenario.swept}
            try:
                point = points[index] = points.get(index) or setup.point(given)
                resolved = setup.resolve(place, point)
            except InputError as error:
                at = describe(where)
                raise InputError(f"{scheme.name}{at and ' at '}{at}: {error}") from None
            plan.first_cases += [resolved.case] * (index == 0)
            plan.add(scheme.name, where, resolved, trials, set(map(key_of, setup.asked_metrics(point))))
    return plan


def require_memory(case: Case, available: float, times: int = 1) -> None:
    """Refuse a design that cannot fit. Some work takes a design's memory several `times`."""
    if times * case.working_bytes > available:
        shapes = case.channel.shapes
        raise InputError(
            f"One design with {shapes['tx_antennas']} antennas and {shapes['subcarriers']} subcarriers needs about "
            f"{times * case.working_bytes / 1e9:,.1f} GB, and each worker has {available / 1e9:,.1f} GB. "
            "Use fewer workers, antennas, subcarriers or paths, or lower the options that set a size."
        )
