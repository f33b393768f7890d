"""A race's outcome in entries and in words."""

from collections.abc import Iterator, Sequence

import numpy as np

from jaxhbf.goals.limits import TotalPower
from jaxhbf.goals.objectives import SumRate
from jaxhbf.methods.sizes import own_goals
from jaxhbf.study.choice.candidates import Candidate, name_of, settings_of
from jaxhbf.study.choice.front import Entry
from jaxhbf.study.choice.race import Estimate, Outcome, Race
from jaxhbf.study.choice.search import are_few
from jaxhbf.study.choice.space import Space
from jaxhbf.study.results.text import interval
from jaxhbf.study.scenario.description import plain_data
from jaxhbf.study.scenario.resolve import Setup
from jaxhbf.study.scenario.tables import part_name


def entry_of(setup: Setup, candidate: Candidate, rate: Estimate, lead: Estimate | None = None) -> Entry:
    """A candidate and its rate as plain data."""
    scheme = setup.scenario.schemes[candidate.scheme]
    receiver = scheme.rx_architecture or setup.scenario.rx_architecture
    return {
        "scheme": scheme.name,
        "architecture": scheme.hardware_name,
        **({} if receiver is None else {"rx_architecture": part_name(receiver)}),
        "method": part_name(scheme.method),
        "settings": plain_data(settings_of(setup, candidate)),
        "power": candidate.power,
        "rate": rate.mean,
        "rate_ci95": rate.margin,
        "trials": rate.trials,
    } | ({} if lead is None else {"rate_difference": lead.mean, "rate_difference_ci95": lead.margin})


def described(setup: Setup, candidate: Candidate, rate: Estimate) -> str:
    """A candidate, its rate and its power."""
    return f"{name_of(setup, candidate)}: {interval(rate.mean, rate.margin)} bit/s/Hz at {candidate.power:.2f} W"


def verdict(setup: Setup, candidates: Sequence[Candidate], race: Race, outcome: Outcome) -> Iterator[str]:
    """The best, and all that casts doubt on it."""
    rate, goal = outcome.measured[outcome.best], race.min_rate
    yield f"Best: {described(setup, candidates[outcome.best], rate)}."
    if goal is not None and rate.mean - rate.margin < goal:
        yield f"The fresh trials do not confirm that it reaches {goal:g} bit/s/Hz: use more --trials."
    for one, lead in outcome.ties.items():
        rival = described(setup, candidates[one], outcome.measured[one])
        difference = f"The paired difference is {interval(lead.mean, lead.margin)}."
        if race.reaching():
            yield f"One with no more power may reach the rate too, and cannot be told apart yet: {rival}."
        elif lead.mean > lead.margin:
            yield f"The fresh trials favour another, so use more --trials: {rival}. {difference}"
        else:
            yield f"The best cannot be told apart from {rival}. {difference}"
    if outcome.undecided:
        yield f"The race did not rule out {len(outcome.undecided)} more that stood lower in it: use more --trials."


def assumed(best: Candidate, worst_rates: np.ndarray | None) -> Iterator[str]:
    """What the best's rate does not tell: how its least served user fares, and under which power limit it holds."""
    case = best.case
    if worst_rates is not None and np.isfinite(worst_rates).any():
        note = f"Under the best, the worst user of a trial gets {np.nanmean(worst_rates):.3g} bit/s/Hz on average."
        if isinstance(case.objective, SumRate):
            note += " The sum rate may starve weak users: --objective max-min or proportional-fair counts them all."
        yield note
    if isinstance(case.limit, TotalPower):
        yield "The best is for the total power limit, which favours fully connected hardware: see --power-limit."
    else:
        yield f"The best is for the {case.limit.name} power limit."
    if instead := own_goals(case.method, case.architecture, case.objective, case.limit):
        yield f"Its method {instead}."


def searched(space: Space, race: Race, best: int) -> Iterator[str]:
    """What the answer covers."""
    grid, candidates, tried, over = space.grid, space.candidates, len(race.rates), len(space.too_costly)
    yield from (f"{name} is left out. {reason}" for name, reason in space.left_out().items())
    if not grid:
        yield f"Candidates simulated: {tried}." + f" Over the budget: {over}." * bool(over)
        return
    values = "; ".join(f"{name} {', '.join(map(str, values))}" for name, values in grid.items())
    yield f"Not given, so searched on a grid: {values}."
    if are_few(space):
        yield f"Candidates simulated: {tried}, which is all{' within the budget' * bool(over)}."
    else:
        size = "the fewest antennas that reach the rate" if race.min_rate else "the most antennas that fit"
        yield (
            f"Candidates simulated: {tried}. The search started from each scheme, and moved the leaders by one "
            + "step of an open setting at a time"
            + f", with {size}" * any(name.endswith("antennas") for name in grid)
            + ". The front is of those simulated. Values that you sweep yourself are all tried."
        )
    point, hardware = candidates[best].point, candidates[best].case.architecture.name
    for name, values in grid.items():
        if point.get(name) == values[-1] and (name, hardware) != ("rf_chains", "digital"):
            yield f"The best has the grid's highest {name}, {values[-1]}: sweep {name} yourself to try more."
