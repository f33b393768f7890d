"""Which designs a study needs, and which of them are done."""

import math
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from packaging.version import Version

from jaxhbf.numerics.checks import InputError
from jaxhbf.study.engine import store
from jaxhbf.study.engine.chunk import capacity
from jaxhbf.study.scenario.case import Case
from jaxhbf.study.scenario.resolve import resolve
from jaxhbf.study.scenario.settings import describe
from jaxhbf.study.scenario.source import Source
from jaxhbf.study.scenario.tables import Scenario

MOST_POINTS = 10**5
MOST_RESULTS = 10**8
PENDING = -1
_BAKED_IN = {
    "carrier",
    "bandwidth",
    "spacing",
    *(f"{end}_{turn}" for end in ("tx", "rx") for turn in ("yaw", "pitch", "roll")),
}


@dataclass
class Curve:
    """Every trial of one case at one set of numbers. Schemes that a swept setting leaves alone share one."""

    rates: np.ndarray
    statuses: np.ndarray


@dataclass
class Plan:
    """`cells` has a (curve, watts, bandwidth) for each scheme and point, scheme by scheme."""

    trials: int
    curves: dict[Case, dict[tuple[float, ...], Curve]] = field(default_factory=dict)
    first_cases: list[Case] = field(default_factory=list)
    """Each scheme's case at the first point."""
    cells: list[tuple[Curve, dict[str, float], float | None]] = field(default_factory=list)

    def record(self, case: Case, numbers: Any, trial: int, rate: float, status: int) -> None:
        """Enter one finished design, if this study needs it."""
        curve = self.curves[case].get(tuple(numbers))
        if curve is not None and trial < self.trials:
            curve.rates[trial], curve.statuses[trial] = rate, status

    def restore(self, folder: Path) -> list[str]:
        """Enter the folder's finished designs, but for those of a method that was corrected since. Says which."""
        outdated: Counter[tuple[str, str]] = Counter()
        for case, curves in self.curves.items():
            stale = set()
            for release, designs in store.saved_chunks(folder, case.identity):
                if release < Version(case.method.corrected):
                    stale |= {design[:2] for design in designs if design[0] in curves and design[1] < self.trials}
                    continue
                for design in designs:
                    self.record(case, *design)
            again = sum(curves[numbers].statuses[trial] == PENDING for numbers, trial in stale)
            outdated[case.method.name, case.method.corrected] += int(again)
        return [
            f"{name} was corrected in jaxhbf {release}, so its {count} stored designs are computed again."
            for (name, release), count in outdated.items()
            if count
        ]

    def chunks(self) -> list[tuple[Case, np.ndarray, np.ndarray]]:
        """The designs still to do, as (case, numbers, trials). Cases take turns, so that they compile side by side."""
        turns = []
        for case, curves in self.curves.items():
            trials, points = np.nonzero(np.array([curve.statuses == PENDING for curve in curves.values()]).T)
            numbers, size = np.array(list(curves)), capacity(case)
            for turn, start in enumerate(range(0, len(trials), size)):
                turns.append((turn, case, numbers[points[start : start + size]], trials[start : start + size]))
        return [chunk[1:] for chunk in sorted(turns, key=lambda chunk: chunk[0])]


def _trials(scenario: Scenario, source: Source) -> int:
    unlimited = source.kind == "random" or (source.kind == "paths" and "users" in scenario.settings)
    if scenario.trials is None:
        return {"random": 20, "dense": source.size, "paths": min(source.size, 100)}[source.kind]
    if not unlimited and scenario.trials > source.size:
        raise InputError(f"{scenario.channel.file} has too few channels: ask for at most {source.size} trials.")
    return scenario.trials


def make_plan(scenario: Scenario, source: Source) -> Plan:
    """Check every scheme at every point, before any work."""
    plan = Plan(_trials(scenario, source))
    cells = len(scenario.schemes) * math.prod(map(len, scenario.settings.values()))
    most = min(MOST_RESULTS, psutil.virtual_memory().total // 200)
    if cells > MOST_POINTS or cells * plan.trials > most:
        raise InputError(
            f"This study has {cells:,} schemes and points, with {cells * plan.trials:,} results. "
            f"The limits are {MOST_POINTS:,} and {most:,}: sweep fewer values, or split the study."
        )
    if source.kind == "dense" and (swept := _BAKED_IN & set(scenario.swept)):
        raise InputError(
            f"A channel file is for one {min(swept)}, so it cannot be swept. Give one value, or import paths."
        )
    for scheme in scenario.schemes:
        for index, point in enumerate(scenario.points()):
            try:
                case, numbers, watts = resolve(scenario, scheme, point, source)
            except InputError as error:
                at = describe({name: point[name] for name in scenario.swept})
                raise InputError(f"{scheme.name}{at and ' at '}{at}: {error}") from None
            if index == 0:
                plan.first_cases.append(case)
            curves = plan.curves.setdefault(case, {})
            empty = Curve(np.zeros(plan.trials), np.full(plan.trials, PENDING, np.int8))
            budget = numbers["bandwidth"] if "transmit_power" in numbers else None
            plan.cells.append((curves.setdefault(tuple(numbers.values()), empty), watts, budget))
    return plan


def require_memory(case: Case, available: float) -> None:
    """Refuse a design that cannot fit."""
    if case.working_bytes > available:
        raise InputError(
            f"One design with {case.tx_antennas} antennas and {case.subcarriers} subcarriers needs about "
            f"{case.working_bytes / 1e9:,.1f} GB, and each worker has {available / 1e9:,.1f} GB. "
            "Use fewer workers, antennas, subcarriers or paths."
        )
