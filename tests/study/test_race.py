"""The race and the search of `choose`, on made-up rates whose true means are known."""

import functools
import itertools

import numpy as np
import pytest
import scipy.stats

from jaxhbf import study
from jaxhbf.study.choice import search
from jaxhbf.study.choice.race import Race, estimate, measure
from jaxhbf.study.choice.space import Space
from jaxhbf.study.job.setup import Setup

SLOW = pytest.mark.slow


def sixty(rng, trials):
    """Five kinds of hardware, four sizes and three numbers of chains. A channel's luck is shared, but not wholly."""
    grid = list(itertools.product(rng.uniform(0.85, 1, 5), (16, 24, 32, 48), (2, 3, 4)))
    means = np.array([quality * chains * np.log2(6 * antennas**2 / chains) for quality, antennas, chains in grid])
    powers = [antennas * rng.uniform(0.45, 0.7) + 2.4 * chains for _, antennas, chains in grid]
    luck = 1 + 0.1 * rng.normal(size=2 * trials) + 0.04 * rng.normal(size=(60, 2 * trials))
    return means, powers, means[:, None] * luck


def raced(powers, table, min_rate=None):
    """The race, its outcome and the number of designs. The table's first half is fresh."""
    trials, used = table.shape[1] // 2, set()

    def draw(start, counts):
        used.update((one, start + trial) for one, count in counts.items() for trial in range(count))
        return {one: table[one, start : start + count] for one, count in counts.items()}

    race = Race(powers, functools.partial(draw, trials), trials, min_rate)
    race.enter(range(len(table)))
    race.run()
    return race, measure(race, functools.partial(draw, 0)), len(used)


@pytest.mark.parametrize("trials", [40, 200])
def test_it_finds_the_full_sweeps_winner_with_a_third_of_the_designs(trials):
    hits = []
    for seed in range(20):
        _, powers, table = sixty(np.random.default_rng(seed), trials)
        _, outcome, designs = raced(powers, table)
        sweep = table[:, :trials]
        winner = sweep[sweep.mean(1).argmax()]
        hits.append(sweep[outcome.best].mean() >= winner.mean() - scipy.stats.sem(winner) * 2)
        assert designs <= 60 * trials / 3
    assert np.mean(hits) >= 0.95


def test_among_equals_the_printed_rate_is_unbiased_and_the_tie_is_told():
    runs = [raced([1.0] * 8, 10 + np.random.default_rng(seed).normal(size=(8, 32))) for seed in range(60)]
    fresh = np.array([outcome.measured[outcome.best].mean for _, outcome, _ in runs]) - 10
    in_race = np.array([race.rates[outcome.best].mean() for race, outcome, _ in runs]) - 10
    assert abs(fresh.mean()) < 3 * scipy.stats.sem(fresh) < in_race.mean()
    assert np.mean([bool(outcome.ties) for _, outcome, _ in runs]) > 0.9
    assert np.mean([0 in race.beaten()[0] for race, _, _ in runs]) <= 0.05


def test_only_one_with_no_more_power_beats_a_candidate_on_the_front():
    table = np.array([[10], [20], [15], [30], [19]]) + 0.01 * np.random.default_rng(0).normal(size=(5, 40))
    race, outcome, _ = raced([1, 2, 3, 4, 2], table)
    assert race.beaten() == ({0, 1, 2, 4}, {2, 4})
    assert (outcome.best, outcome.front, outcome.ties, outcome.undecided) == (3, [0, 1, 3], {}, [])
    assert raced([1, 2, 3, 4, 2], table, min_rate=14)[1].best == 1


@SLOW
def test_the_cheapest_for_a_rate_reaches_it_and_no_clearly_better_one_is_missed():
    good = []
    for seed in range(20):
        means, powers, table = sixty(np.random.default_rng(seed), 64)
        best = raced(powers, table, min_rate=35)[1].best
        good.append(means[best] >= 35 and powers[best] <= np.min(powers, where=means > 35 * 1.06, initial=np.inf))
    assert np.mean(good) >= 0.9


@pytest.mark.parametrize("spread", [0.1, 0.5])
def test_a_mean_that_leans_on_a_reference_has_an_honest_interval(spread):
    rng = np.random.default_rng(0)
    reference = 40 * rng.lognormal(-(spread**2) / 2, spread, (1000, 64))
    rates = (reference / 2 * (1 + 0.05 * rng.normal(size=reference.shape)))[:, :12]
    found = [estimate(*pair) for pair in zip(rates, reference, strict=True)]
    means = np.array([one.mean for one in found])
    assert abs(means.mean() - 20) < 3 * scipy.stats.sem(means) and means.std() < 0.7 * rates.mean(1).std()
    assert 0.92 < np.mean([abs(one.mean - 20) < one.margin for one in found]) < 0.99


def made_up_rate(candidate):
    hardware, antennas = candidate.job.radio.tx, candidate.point["antennas"]
    streams = min(candidate.job.goal.streams, 4)
    quality = {"switch": 0.2, "dynamic-phase": 0.6}[hardware.name] * (1 - 2.0 ** -getattr(hardware, "bits", 9))
    return streams * np.log2(1 + quality * (antennas / streams) ** 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("budget", "min_rate"), [(9, None), pytest.param(30, None, marks=SLOW), pytest.param(30, 12, marks=SLOW)]
)
def test_the_climb_ends_at_the_best_of_the_whole_grid(budget, min_rate):
    scenario = study.Scenario(schemes=[{"architecture": "switch"}, {"architecture": "dynamic-phase"}])
    space = Space(Setup.of(scenario), budget)

    def draw(counts):
        return {one: np.full(count, made_up_rate(space.candidates[one])) for one, count in counts.items()}

    race = Race(space.powers, draw, 16, min_rate)
    race.enter(search.starts(space, min_rate))
    search.climb(space, race)
    every = {one for line in space.lines for family in space.families(line) for one in space.ladder(family)}
    rates = {one: made_up_rate(space.candidates[one]) for one in every}
    assert len(race.rates) <= 29 and len(every) > 29 and max(space.powers) <= budget
    if min_rate:
        assert space.powers[race.leader()] == min(space.powers[one] for one in every if rates[one] >= min_rate)
    else:
        assert rates[race.leader()] == max(rates.values())
