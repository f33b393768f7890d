"""Objectives and power limits by name."""

from collections.abc import Callable

from jaxhbf.goals.limits import BandPower, Passive, PerAntenna, PowerLimit, TotalPower
from jaxhbf.goals.objectives import MaxMin, Objective, ProportionalFair, SumRate
from jaxhbf.goals.own import OwnObjective
from jaxhbf.goals.sensing import Sensing
from jaxhbf.numerics.errors import InputError

OBJECTIVES: dict[str, type[Objective]] = {kind.name: kind for kind in (SumRate, ProportionalFair, MaxMin, Sensing)}
LIMITS: dict[str, type[PowerLimit]] = {kind.name: kind for kind in (TotalPower, BandPower, PerAntenna, Passive)}


def is_own(goal: Objective | PowerLimit) -> bool:
    """Whether an objective or a power limit is the user's, as a function or as a class."""
    return type(goal) not in (*OBJECTIVES.values(), *LIMITS.values())


def as_objective(given: Objective | str | Callable) -> Objective:
    """An objective from its name, or from a user's function."""
    if isinstance(given, Objective):
        return given
    if callable(given) and not isinstance(given, type):
        return OwnObjective(given)
    if not isinstance(given, str) or given not in OBJECTIVES:
        raise InputError(f"There is no objective {given!r}. Use a function, or one of: {', '.join(OBJECTIVES)}.")
    if OBJECTIVES[given] is Sensing:
        raise InputError("sensing needs its targets and their gain: give objective=Sensing(targets, gain).")
    return OBJECTIVES[given]()


def as_limit(given: PowerLimit | str) -> PowerLimit:
    """A power limit from its name."""
    if isinstance(given, PowerLimit):
        return given
    if not isinstance(given, str) or given not in LIMITS:
        raise InputError(f"There is no power limit {given!r}. Use one of: {', '.join(LIMITS)}.")
    return LIMITS[given]()
