"""A race on paired trials, and the measurement of its winners on fresh ones. It knows only rates and watts."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

RISK = 0.05
"""At most this chance that the race calls the true best beaten, over all its comparisons and rounds."""
MOST_RIVALS = 2
LEAST_TRIALS = 4

Draw = Callable[[dict[int, int]], dict[int, np.ndarray]]
"""From a number of trials for some candidates to their rates in the first that many trials."""


class Estimate(NamedTuple):
    """A mean, its standard error, and the number of trials behind it."""

    mean: float
    error: float
    trials: int

    @property
    def margin(self) -> float:
        """Half the width of the 95% interval."""
        return float(stdtrit(self.trials - 1, 0.975)) * self.error


def estimate(rates: np.ndarray, reference: np.ndarray | None = None) -> Estimate:
    """The mean of `rates`, corrected for the luck of their trials by a `reference` that has these and more.

    This is the ratio estimator of two-phase sampling. With as many trials as the reference it is the plain mean.
    """
    count, variance = len(rates), rates.var(ddof=1)
    if reference is None or len(reference) == count or np.count_nonzero(reference[:count]) < 2:
        return Estimate(float(rates.mean()), math.sqrt(variance / count), count)
    ratio = rates.mean() / reference[:count].mean()
    unexplained = (rates - ratio * reference[:count]).var(ddof=1)
    variance = max(variance + ratio**2 * (reference.var(ddof=1) - reference[:count].var(ddof=1)), unexplained)
    error = math.sqrt(variance / len(reference) + unexplained * (1 / count - 1 / len(reference)))
    return Estimate(float(ratio * reference.mean()), error, count)


def rising(means: dict[int, float], powers: Sequence[float]) -> list[int]:
    """The front: those with a higher mean than all that draw no more power, cheapest first."""
    front: list[int] = []
    for one in sorted(means, key=lambda one: (powers[one], -means[one])):
        if not front or means[one] > means[front[-1]]:
            front.append(one)
    return front


class Race:
    """For the highest mean rate, or with `min_rate` for the least power that reaches it.

    Candidates are places in `powers`. None gets more than `trials` trials.
    """

    def __init__(self, powers: Sequence[float], draw: Draw, trials: int, min_rate: float | None = None) -> None:
        self.powers, self.draw, self.trials, self.min_rate = powers, draw, trials, min_rate
        self.rates: dict[int, np.ndarray] = {}
        self.rounds = [min(max(trials // 10, 3), 16)]
        while self.rounds[-1] < trials:
            self.rounds.append(trials if 3 * self.rounds[-1] > trials else 2 * self.rounds[-1])

    def enter(self, candidates: Iterable[int]) -> None:
        """Give them the first round's trials."""
        self.rates |= self.draw({one: self.rounds[0] for one in candidates if one not in self.rates})
        if self.min_rate is not None and max(map(len, self.rates.values())) < self.trials:
            # Pairing cancels the channels' luck between candidates, but not against a fixed rate.
            self.rates |= self.draw({self.leader(): self.trials})

    def standings(self) -> dict[int, Estimate]:
        """Each one's mean rate, comparable though their numbers of trials differ."""
        reference = max(self.rates.values(), key=lambda rates: (len(rates), rates.mean()))
        return {one: estimate(rates, reference) for one, rates in self.rates.items()}

    def reaching(self) -> list[int]:
        """Those that reach `min_rate` with 95% confidence."""
        if (goal := self.min_rate) is None:
            return []
        factor = stdtrit(self.trials - 1, 0.95)
        return [one for one, its in self.standings().items() if its.mean - factor * its.error >= goal]

    def leader(self) -> int:
        """The cheapest that reaches `min_rate`, or else the one with the highest rate."""
        standings = self.standings()
        if reaching := self.reaching():
            return min(reaching, key=lambda one: (self.powers[one], -standings[one].mean))
        return max(standings, key=lambda one: (standings[one].mean, -self.powers[one]))

    def _factors(self) -> np.ndarray:
        """Student's one-sided quantile by number of trials, with the risk shared among all opponents and rounds."""
        factors, risk = np.zeros(self.trials + 1), RISK / (max(len(self.rates) - 1, 1) * len(self.rounds))
        factors[self.rounds] = -stdtrit(np.array(self.rounds) - 1, risk)
        return factors

    def beaten(self) -> tuple[set[int], set[int]]:
        """Those that another clearly beats, and those that one with no more power does."""
        entered, factors = np.array(list(self.rates)), self._factors()
        counts, powers = np.array([len(rates) for rates in self.rates.values()]), np.array(self.powers)[entered]
        clear = np.zeros((len(entered), len(entered)), bool)  # By loser and winner, each pair on the trials it shares.
        for count in np.unique(counts):
            rows = np.flatnonzero(counts >= count)
            table = np.array([self.rates[one][:count] for one in entered[rows]])
            for row, rates in zip(rows, table, strict=True):
                leads = table - rates
                clear[row, rows] = leads.mean(1) > factors[count] * leads.std(1, ddof=1) / math.sqrt(count)
        cheaper = powers <= powers[:, None]
        return set(entered[clear.any(1)].tolist()), set(entered[(clear & cheaper).any(1)].tolist())

    def contenders(self) -> list[int]:
        """Those that may yet take the leader's place, the most promising first."""
        standings, leader, (by_any, by_cheaper) = self.standings(), self.leader(), self.beaten()
        if self.min_rate is not None and self.reaching():
            factors = self._factors()
            hopes = {
                one: its.mean
                for one, its in standings.items()
                if one not in by_cheaper
                and self.powers[one] <= self.powers[leader]
                and its.mean + factors[its.trials] * its.error >= self.min_rate
            }
        else:
            hopes = {}
            for one in standings.keys() - by_any:
                shared = min(len(self.rates[one]), len(self.rates[leader]))
                lead = estimate(self.rates[one][:shared] - self.rates[leader][:shared])
                hopes[one] = lead.mean + lead.error
        return sorted(hopes.keys() - {leader}, key=lambda one: (-hopes[one], one))

    def run(self) -> None:
        """Double the trials of those that are not beaten, round by round.

        A round costs at most a fifth of the first, or the trials of four candidates. Those for whom that leaves
        no room wait, and may come back. What is left over in the early rounds goes to the front.
        """
        for before, count in zip(self.rounds, self.rounds[1:], strict=False):
            contenders, standings = self.contenders(), self.standings()
            queue = [self.leader(), *contenders] if contenders or self.min_rate is not None else []
            if 4 * before <= self.trials:
                front = rising({one: its.mean for one, its in standings.items()}, self.powers)
                unbeaten = sorted(standings.keys() - self.beaten()[1])
                queue += [*reversed(front), *unbeaten] if len(unbeaten) > len(front) else []
            allowance, wanted = max(len(self.rates) * self.rounds[0] // 5, 4 * (count - before)), {}
            for one in dict.fromkeys(queue):
                if 0 < (cost := count - len(self.rates[one])) <= allowance:
                    allowance, wanted[one] = allowance - cost, count
            self.rates |= self.draw(wanted)


class Outcome(NamedTuple):
    """`measured` has the fresh rates of `best`, `front` and `ties`, and `ties` each one's lead over the best.

    `undecided` are those that the race did not rule out, and that were not measured against the best.
    """

    best: int
    front: list[int]
    ties: dict[int, Estimate]
    undecided: list[int]
    measured: dict[int, Estimate]


def measure(race: Race, fresh: Draw) -> Outcome:
    """The best is settled before any fresh trial is seen, so its rate has no selection bias.

    It and its closest rivals get all the fresh trials. The rest of the front shares those of three candidates.
    """
    best, contenders, goal = race.leader(), race.contenders(), race.min_rate
    means = {one: its.mean for one, its in race.standings().items()}
    rivals = sorted(contenders, key=lambda one: -means[one])[:MOST_RIVALS]
    others = [one for one in rising(means, race.powers) if one not in (best, *rivals)]
    share = min(max(3 * race.trials // max(len(others), 1), LEAST_TRIALS), race.trials)
    rates = fresh(dict.fromkeys(others, share) | dict.fromkeys((best, *rivals), race.trials))
    measured = {one: estimate(its, rates[best]) for one, its in rates.items()}
    leads = {one: estimate(rates[one] - rates[best]) for one in rivals}
    if goal is not None and race.reaching():
        ties = {one: lead for one, lead in leads.items() if measured[one].mean + measured[one].margin >= goal}
    else:
        ties = {one: lead for one, lead in leads.items() if lead.mean + lead.margin >= 0}
    front = {best, *rising({one: its.mean for one, its in measured.items()}, race.powers)}
    undecided = [one for one in contenders if one not in rivals]
    return Outcome(best, sorted(front, key=lambda one: (race.powers[one], one)), ties, undecided, measured)
