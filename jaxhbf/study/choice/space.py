"""The candidates that can be built, with their power. Nothing here simulates."""

import itertools
import math
from collections import Counter
from typing import Any

from jaxhbf.numerics.errors import InputError
from jaxhbf.study.choice.candidates import (
    GRID,
    START,
    Candidate,
    Family,
    is_digital,
    least_chains,
    name_of,
    open_grid,
    open_settings,
    searched,
)
from jaxhbf.study.scenario.resolve import Resolved, Setup
from jaxhbf.study.scenario.settings import MOST_COUNT

MOST_LINES = 5000
ROUNDING = 1e-9


def _resolved(setup: Setup, scheme: int, point: dict[str, Any]) -> tuple[dict[str, Any], Resolved]:
    """A digital array's `rf_chains` becomes its streams: those asked for, or else all that the channel can carry."""
    found, free = setup.resolve(scheme, point), "rf_chains" in open_settings(setup, scheme)
    if not is_digital(setup, scheme) or not (free or "rf_chains" in point):
        return point, found
    topology, modes = found.case.channel.topology, found.case.modes
    users, streams = topology.users, topology.streams_each(found.case.streams)
    if free and "streams" not in point:
        streams = max(min(topology.tx_antennas // users, topology.rx_antennas, modes or MOST_COUNT), 1)
    point = point | {"rf_chains": users * streams}
    return point, setup.resolve(scheme, point)


class Space:
    """The candidates within a budget, each once. Checking one takes milliseconds, so a family is listed on demand.

    `candidates` and `powers` grow as that happens, and a candidate is known by its place in them.
    """

    def __init__(self, setup: Setup, budget: float | None) -> None:
        scenario = setup.scenario
        if (lines := len(scenario.schemes) * math.prod(map(len, scenario.settings.values()))) > MOST_LINES:
            raise InputError(
                f"This sweep has {lines:,} candidates, and the limit is {MOST_LINES:,}: sweep fewer values."
            )
        self.setup, self.budget, self.grid, self.points = setup, budget, open_grid(setup), scenario.points()
        self.lines = list(itertools.product(range(len(scenario.schemes)), range(len(self.points))))
        self.candidates: list[Candidate] = []
        self.powers: list[float] = []
        self.too_costly: dict[tuple, Candidate] = {}
        self._places: dict[tuple, int] = {}
        self._ladders: dict[Family, list[int]] = {}
        self._reasons = [Counter() for _ in scenario.schemes]
        self._possible: set[int] = set()
        self._choices = [self._choices_of(scheme) for scheme in range(len(scenario.schemes))]

    def _choices_of(self, scheme: int) -> dict[tuple[int, ...], dict[str, int]]:
        """The values of its open settings by their steps, the nearest to the start first."""
        names = searched(self.setup, scheme)
        start = START | {"rf_chains": max(START["rf_chains"], least_chains(self.setup))}
        found = {}
        for values in itertools.product(*(self.grid[name] for name in names)):
            chosen = dict(zip(names, values, strict=True))
            steps = (self.grid[name].index(chosen[name]) - self.grid[name].index(start[name]) for name in names)
            found[tuple(steps)] = chosen
        return dict(sorted(found.items(), key=lambda item: sum(map(abs, item[0]))))

    def families(self, line: tuple[int, int]) -> list[Family]:
        """The nearest to the start come first."""
        return [Family(line, steps) for steps in self._choices[line[0]]]

    def values(self, family: Family) -> dict[str, int]:
        """Its open settings."""
        return self._choices[family.line[0]][family.steps]

    def _candidate(self, family: Family, antennas: dict[str, int]) -> Candidate | None:
        scheme, place = family.line
        try:
            point = self.points[place] | self.values(family) | antennas
            point, (case, numbers, watts, *_) = _resolved(self.setup, scheme, point)
            if not watts:
                raise InputError("Its hardware has no power figure.")
        except InputError as error:
            self._reasons[scheme][str(error)] += 1
            return None
        self._possible.add(scheme)
        return Candidate(scheme, point, case, numbers, float(sum(watts.values())), family)

    def ladder(self, family: Family) -> list[int]:
        """Those of a family that can be built within the budget, from the fewest antennas up."""
        if family not in self._ladders:
            self._ladders[family] = ladder = []
            sizes = [{name: count} for name, counts in self.grid.items() if name not in GRID for count in counts]
            for one in filter(None, (self._candidate(family, size) for size in sizes or [{}])):
                key = (one.case, *one.numbers.values())
                if one.power - ROUNDING > (self.budget or math.inf):
                    self.too_costly.setdefault(key, one)
                    break
                ladder.append(self._places.setdefault(key, len(self.candidates)))
                if ladder[-1] == len(self.candidates):
                    self.candidates.append(one)
                    self.powers.append(one.power)
        return self._ladders[family]

    def left_out(self) -> dict[str, str]:
        """The schemes of which nothing can be built, each with its commonest reason."""
        return {
            scheme.name: reasons.most_common(1)[0][0]
            for place, (scheme, reasons) in enumerate(zip(self.setup.scenario.schemes, self._reasons, strict=True))
            if place not in self._possible
        }

    def require_some(self) -> None:
        """Once every family is listed, say why there is no candidate."""
        if self.candidates:
            return
        if self.too_costly:
            least = min(self.too_costly.values(), key=lambda one: one.power)
            raise InputError(
                f"Nothing fits within {self.budget:g} W. The least that would do is "
                f"{math.ceil((least.power - ROUNDING) * 1000) / 1000:.10g} W, for {name_of(self.setup, least)}."
            )
        reasons = self.left_out()
        each = [f"{name}: {reason}" for name, reason in reasons.items()]
        causes = set(reasons.values())
        raise InputError("There is nothing to choose from. " + " ".join(causes if len(causes) == 1 else each))
