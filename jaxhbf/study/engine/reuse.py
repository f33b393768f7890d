"""Stored designs in a run: taking a scheme afresh, and saying what was reused."""

import json
from collections.abc import Sequence
from pathlib import Path

from jaxhbf.numerics.errors import InputError
from jaxhbf.study.engine import store
from jaxhbf.study.engine.plan import Curve, Plan
from jaxhbf.study.scenario.keys import nearest
from jaxhbf.study.scenario.resolve import Resolved
from jaxhbf.study.scenario.tables import Scenario


def schemes_named(scenario: Scenario, names: str | Sequence[str]) -> list[int]:
    """The places of the schemes to design again."""
    known, names = [scheme.name for scheme in scenario.schemes], [names] if isinstance(names, str) else list(names)
    for name in names:
        if name not in known:
            problem = f"--recompute-scheme: there is no scheme {name!r}. {nearest(str(name), known)}".strip()
            raise InputError(f"{problem} Use its name in the table: {', '.join(map(repr, known))}.")
    return [place for place, name in enumerate(known) if name in names]


def _cells(plan: Plan, scheme: int) -> list[tuple[Curve, Resolved]]:
    points = len(plan.cells) // len(plan.first_cases)
    return plan.cells[scheme * points : (scheme + 1) * points]


def discard_schemes(plan: Plan, schemes: Sequence[int], folder: Path) -> None:
    """Delete these schemes' stored designs, so that none comes back after an interruption or with more trials.

    Another scheme of the run may share a case, at other numbers. Its designs stay.
    """
    cells = [cell for scheme in schemes for cell in _cells(plan, scheme)]
    chosen = {id(curve) for curve, _ in cells}
    for case in {resolved.case for _, resolved in cells}:
        store.discard(
            folder, case, {numbers for numbers, curve in plan.curves[case].items() if id(curve) not in chosen}
        )


def reuse_note(reused: int, needed: int) -> str:
    """The line that every run prints."""
    return f"Reused {reused} of {needed} designs."


def about_times(plan: Plan, scenario: Scenario) -> dict[str, int | str]:
    """Attributes for the results' `seconds`: how many runs they are from, and whose leave out the digital stage."""
    runs = {run for curve, _ in plan.cells for run in curve.runs}
    completed = [
        scheme.name
        for place, scheme in enumerate(scenario.schemes)
        if any(curve.completed for curve, _ in _cells(plan, place))
    ]
    about: dict[str, int | str] = {"runs": len(runs)} if len(runs) > 1 else {}
    return about | ({"without_digital_stage": json.dumps(completed)} if completed else {})
