"""Which designs a study needs, and which of them are done."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from packaging.version import Version

from jaxhbf.numerics.errors import InputError
from jaxhbf.study.engine import store
from jaxhbf.study.engine.chunk import Finished, capacity
from jaxhbf.study.scenario.case import Case
from jaxhbf.study.scenario.resolve import Resolved, Setup
from jaxhbf.study.scenario.settings import describe
from jaxhbf.study.scenario.source import Source
from jaxhbf.study.scenario.tables import Scenario

MOST_POINTS = 10**5
MOST_RESULTS = 10**8
PENDING = -1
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
    """Every trial of one case at one set of numbers. Schemes that a swept setting leaves alone share one.

    `scheme` and `point` are the first that need it.
    """

    scheme: str
    point: dict[str, Any]
    rates: np.ndarray
    statuses: np.ndarray
    seconds: np.ndarray
    moved: np.ndarray


@dataclass
class Plan:
    """`cells` has an entry for each scheme and point, scheme by scheme."""

    trials: int
    curves: dict[Case, dict[tuple[float, ...], Curve]] = field(default_factory=dict)
    first_cases: list[Case] = field(default_factory=list)
    """Each scheme's case at the first point."""
    cells: list[tuple[Curve, Resolved]] = field(default_factory=list)

    @property
    def pending(self) -> int:
        """The number of designs still to do."""
        return sum(
            int((curve.statuses == PENDING).sum()) for curves in self.curves.values() for curve in curves.values()
        )

    def _needed(self, case: Case, finished: Finished) -> Iterator[tuple[int, Curve, int]]:
        for row, (numbers, trial) in enumerate(zip(finished.numbers.tolist(), finished.trials.tolist(), strict=True)):
            if (curve := self.curves[case].get(tuple(numbers))) and trial < self.trials:
                yield row, curve, trial

    def record(self, case: Case, finished: Finished) -> None:
        """Enter those of some finished designs that this study needs."""
        for row, curve, trial in self._needed(case, finished):
            for name in ("rates", "statuses", "seconds", "moved"):
                getattr(curve, name)[trial] = getattr(finished, name)[row]

    def restore(self, folder: Path) -> list[str]:
        """Enter the folder's finished designs, but for those whose method or code has changed since. Says which."""
        outdated: dict[str, set[tuple[int, int]]] = {}
        for case in self.curves:
            stale = []
            for release, code, finished in store.saved_chunks(folder, case):
                if release < Version(case.method.corrected):
                    stale.append((f"{case.method.name} was corrected in jaxhbf {case.method.corrected}", finished))
                elif code != case.code:
                    stale.append((f"The code of {next(iter(self.curves[case].values())).scheme} has changed", finished))
                else:
                    self.record(case, finished)
            for reason, finished in stale:
                outdated.setdefault(reason, set()).update(
                    (id(curve), trial)
                    for _, curve, trial in self._needed(case, finished)
                    if curve.statuses[trial] == PENDING
                )
        return [
            f"{reason}, so its {len(some)} stored designs are computed again."
            for reason, some in outdated.items()
            if some
        ]

    def chunks(self, threads: int) -> list[tuple[Case, np.ndarray, np.ndarray]]:
        """The designs still to do, as (case, numbers, trials). Cases take turns, so that they compile side by side."""
        turns = []
        for place, (case, curves) in enumerate(self.curves.items()):
            trials, points = np.nonzero(np.array([curve.statuses == PENDING for curve in curves.values()]).T)
            numbers, size = np.array(list(curves)), min(capacity(case), len(trials) // (2 * threads) + 1)
            for turn, start in enumerate(range(0, len(trials), size)):
                turns.append(
                    (
                        (place // TOGETHER, turn),
                        case,
                        numbers[points[start : start + size]],
                        trials[start : start + size],
                    )
                )
        return [chunk[1:] for chunk in sorted(turns, key=lambda chunk: chunk[0])]


def trial_count(scenario: Scenario, source: Source) -> int:
    """How many trials the study has."""
    unlimited = source.model is not None or (source.kind == "paths" and "users" in scenario.settings)
    if scenario.trials is None:
        return {"dense": source.size, "paths": min(source.size, 100)}.get(source.kind, 20)
    if not unlimited and scenario.trials > source.size:
        raise InputError(f"{scenario.channel.file} has too few channels: ask for at most {source.size} trials.")
    return scenario.trials


def make_plan(setup: Setup) -> Plan:
    """Check every scheme at every point, before any work."""
    scenario, source = setup.scenario, setup.source
    plan = Plan(trial_count(scenario, source))
    cells = len(scenario.schemes) * math.prod(map(len, scenario.settings.values()))
    most = min(MOST_RESULTS, psutil.virtual_memory().total // 200)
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
    for place, scheme in enumerate(scenario.schemes):
        for index, point in enumerate(scenario.points()):
            where = {name: point[name] for name in scenario.swept}
            try:
                case, numbers, *_ = resolved = setup.resolve(place, point)
            except InputError as error:
                at = describe(where)
                raise InputError(f"{scheme.name}{at and ' at '}{at}: {error}") from None
            if index == 0:
                plan.first_cases.append(case)
            curves = plan.curves.setdefault(case, {})
            empty = Curve(
                scheme.name,
                where,
                np.zeros(plan.trials),
                np.full(plan.trials, PENDING, np.int8),
                *np.zeros((2, plan.trials), np.float32),
            )
            plan.cells.append((curves.setdefault(tuple(numbers.values()), empty), resolved))
    return plan


def require_memory(case: Case, available: float) -> None:
    """Refuse a design that cannot fit."""
    if case.working_bytes > available:
        shapes = case.channel.shapes
        raise InputError(
            f"One design with {shapes['tx_antennas']} antennas and {shapes['subcarriers']} subcarriers needs about "
            f"{case.working_bytes / 1e9:,.1f} GB, and each worker has {available / 1e9:,.1f} GB. "
            "Use fewer workers, antennas, subcarriers or paths."
        )
