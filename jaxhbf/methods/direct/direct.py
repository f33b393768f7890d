"""Direct ascent on the wideband rate, for every architecture."""

import dataclasses
from functools import partial
from typing import ClassVar

import equinox as eqx
import jax
from jaxtyping import PRNGKeyArray

from jaxhbf.goals.limits import Passive, TotalPower
from jaxhbf.goals.objectives import SumRate
from jaxhbf.hardware.architecture import Architecture, Settings
from jaxhbf.hardware.beamformer import Design
from jaxhbf.hardware.digital import Digital
from jaxhbf.methods.baselines.digital import Svd, Wmmse
from jaxhbf.methods.direct.arrays import search_arrays
from jaxhbf.methods.direct.contained import embedded, simpler_problem
from jaxhbf.methods.direct.passes import search_downlink, search_link
from jaxhbf.methods.direct.search import Search
from jaxhbf.methods.direct.starts import cold_starts, warm_starts
from jaxhbf.methods.general.search import search_for_goal
from jaxhbf.methods.method import ANALOG_RATE, RELAXED_RATE, Derivative, Searching
from jaxhbf.methods.problem import Outline, Problem, Report, better_design, design_of, within_limit
from jaxhbf.methods.rank import feasible
from jaxhbf.numerics import checks
from jaxhbf.topology.arrays import ArrayDownlink
from jaxhbf.topology.downlink import Downlink
from jaxhbf.topology.link import Link

SEARCHES = {Link: (search_link, 5, 8), Downlink: (search_downlink, 5, 8), ArrayDownlink: (search_arrays, 2, 3)}
"""Each topology's passes, starts and steps of settling. With arrays, every stream adds to a step's cost."""
MOST_EFFORT = 10**6
STARTS_BESIDE_SIMPLER = 2
"""Where the first start is a whole design for simpler hardware, which has had its own starts."""


def _kept(problem: Problem, settings: list[Settings]) -> Design:
    """The design that keeps the analog settings of a warm start."""
    ends = enumerate(zip(problem.architectures, problem.apertures, settings, strict=True))
    nearest = [
        problem.topology.each(end, partial(feasible, hardware, aperture=aperture), own)
        for end, (hardware, aperture, own) in ends
    ]
    return design_of(problem, nearest, Report.of())


class Direct(Searching):
    """`direct`: ascend the true wideband objective with autodiff and Adam, then settle discrete settings.

    Each end first explores from a few starts, which serve fewer and fewer streams. The streams' powers move with
    the analog settings. The best start is then annealed to feasible settings against what the other end does by
    then, and settled with exact scores of single changes. A link's power is water-filled. A downlink ascends the sum
    rate through an MMSE precoder, and ends with WMMSE. Hardware that contains simpler hardware is first designed as
    that, so its rate is never lower. The ends may differ, and users may have arrays. With `Digital` at both ends it
    is `svd` or `wmmse`.

    For another objective or power limit, that design starts a general search, which ascends the objective in the
    transmitter's analog and digital matrices together. The receivers keep their analog matrices. For a fair objective
    it also tries users who take turns over the band.

    Args:
        effort: Scales the number of starts and of steps, each by its root, so roughly the time.
        warm_start: An earlier design for the same hardware and array sizes, to use as the first start.
            If it is feasible, the result is no worse than its settings are on this channel.
    """

    effort: float = eqx.field(static=True, default=1.0, kw_only=True)
    warm_start: Design | None = eqx.field(default=None, kw_only=True)
    name: ClassVar[str] = "direct"
    quantities: ClassVar[dict[str, str]] = {
        "ascent": RELAXED_RATE,
        "settle": ANALOG_RATE,
        "goal": "merit of the objective",
    }
    source: ClassVar[str] = "this package"
    hardware: ClassVar[type[Architecture]] = Architecture
    follows_goals: ClassVar[bool] = True
    corrected: ClassVar[str] = "0.3.0"
    downlinks: ClassVar[bool] = True
    unlike_ends: ClassVar[bool] = True
    user_arrays: ClassVar[bool] = True

    def __check_init__(self) -> None:
        checks.scalar("effort", self.effort, above=0)
        if self.effort > MOST_EFFORT:
            raise checks.InputError(f"effort must be at most {MOST_EFFORT:,}, not {self.effort:g}.")
        checks.instance("warm_start", self.warm_start, Design | None, "the result of design(...)")

    def ignored_settings(self, outline: Outline) -> dict[str, str]:
        is_digital = all(isinstance(end, Digital) for end in outline.architectures)
        if is_digital and isinstance(outline.objective, SumRate) and isinstance(outline.limit, TotalPower | Passive):
            return {"effort": "a digital array's sum rate needs no search"}
        return {}

    def derivative(self, problem: Problem) -> Derivative | str:
        if self.warm_start is not None and isinstance(problem.topology, Downlink):
            return "a downlink's design does not tell whether it kept the warm start. Leave that out"
        return Derivative(water_filling=True)

    def _searched(self, problem: Problem, starts: list[Settings], key: PRNGKeyArray, few: bool = False) -> Design:
        passes, count, settle_steps = SEARCHES[type(problem.topology)]
        search = Search(self.effort, STARTS_BESIDE_SIMPLER if few else count, settle_steps)
        return design_of(problem, *passes(problem.searched, starts, search, key))

    def __call__(self, problem: Problem, key: PRNGKeyArray) -> Design:
        for_sum_rate = self._for_sum_rate(dataclasses.replace(problem, objective=SumRate(), limit=TotalPower()), key)
        if problem.is_plain:
            return for_sum_rate
        start = for_sum_rate
        if self.warm_start is not None:
            start = better_design(
                problem, within_limit(problem, start), _kept(problem, warm_starts(problem, self.warm_start, key))
            )
        found = search_for_goal(problem, start, self.effort, jax.random.fold_in(key, 1))
        return better_design(problem, found, within_limit(problem, start))

    def _for_sum_rate(self, problem: Problem, key: PRNGKeyArray) -> Design:
        """The design under the total power limit, by the tuned kernels."""
        if all(isinstance(end, Digital) for end in problem.architectures):
            return (Svd() if isinstance(problem.topology, Link) else Wmmse())(problem, key)
        start_key, search_key = jax.random.split(key)
        if self.warm_start is not None:
            starts = warm_starts(problem, self.warm_start, start_key)
            return better_design(problem, self._searched(problem, starts, search_key), _kept(problem, starts))
        starts = cold_starts(problem, start_key)
        if (simpler := simpler_problem(problem)) is None:
            return self._searched(problem, starts, search_key)
        # With the same key, this is the very design that the simpler hardware gets.
        kept = embedded(problem, self._for_sum_rate(simpler, key))
        # Delays start steered: from zero, an ascent cannot find the long ones that follow a path across the band.
        ends = zip(problem.architectures, starts, kept.ends, strict=True)
        starts = [start if hardware.needs_band else end.settings for hardware, start, end in ends]
        return better_design(
            problem, self._searched(problem, starts, search_key, not problem.architecture.needs_band), kept
        )
