"""One pass of `direct` at one end: explore from several starts, or commit to feasible settings."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float, Int, PRNGKeyArray

from jaxhbf.hardware.architecture import Aperture, Architecture, Settings
from jaxhbf.kernels.analog_rate import AnalogRate
from jaxhbf.methods.direct.anneal import Point, anneal
from jaxhbf.methods.direct.settle import settle
from jaxhbf.methods.problem import Report
from jaxhbf.methods.rank import feasible
from jaxhbf.numerics.dense import abs2, select
from jaxhbf.solvers.allocation import water_filling
from jaxhbf.solvers.solution import Solution

EXPLORE_STEPS = 40
COMMIT_STEPS = 120
SECOND_CHANCE = 0.05
"""The share of the power that a random start adds to each row that it serves, so that none begins switched off."""


def _serving_fewer(
    powers: Float[Array, "subcarrier row"], start: Int[Array, ""], starts: int, chains: int
) -> Float[Array, "subcarrier row"]:
    """The powers of a random start. The first serves every row, and each later one fewer: those with most power.

    At a low SNR, several chains may do best to follow one strong path or user across the squinted band. An ascent
    that begins by serving all of them does not find that.
    """
    rows = powers.shape[1]
    count = jnp.where(start <= 1, rows, jnp.ceil(min(rows, chains) * (starts - start) / max(starts - 1, 1)))
    place = (-powers.mean(0, keepdims=True)).argsort(1).argsort(1)
    kept = jnp.where(place < count, powers + SECOND_CHANCE, 0)
    return kept / kept.sum(1, keepdims=True)


def link_start(
    gains: Complex[Array, "subcarrier row antenna"], streams: int, settings: Settings
) -> tuple[AnalogRate, Point]:
    """A link's objective and first point, from rows that share the power equally among `streams`."""
    gains = gains * streams**0.5
    return AnalogRate.link(gains), Point(settings, water_filling(abs2(gains).sum(2)))


class Search(NamedTuple):
    """How hard a pass tries. `effort` scales every count by its root."""

    effort: float
    starts: int
    settle_steps: int

    def _scaled(self, count: int) -> int:
        return math.ceil(count * self.effort**0.5)

    def __call__(
        self,
        hardware: Architecture,
        aperture: Aperture,
        objective: AnalogRate,
        start: Point,
        commit: Bool[Array, ""],
        key: PRNGKeyArray,
    ) -> tuple[Settings, Report]:
        """Explore from `start` and from random starts, or commit: harden `start` and settle it."""
        most_steps = self._scaled(COMMIT_STEPS)
        steps = jnp.where(commit, most_steps, self._scaled(EXPLORE_STEPS))
        starts, settle_steps = self._scaled(self.starts), self._scaled(self.settle_steps)

        def one_start(index: Array, best: Solution) -> Solution:
            settings = hardware.initial(jax.random.fold_in(key, index), aperture)
            random = Point(settings, _serving_fewer(start.powers, index, starts, aperture.chains))
            found = anneal(hardware, aperture, objective, select(index == 0, start, random), steps, commit, most_steps)
            return select(found.value > best.value, found, best)

        def not_run(point: Any, value: Array, limit: int) -> Solution:
            return Solution(point, value, jnp.array(0), jnp.array(True), jnp.zeros(limit + 1))

        nothing_yet = not_run(start, jnp.array(-jnp.inf, float), most_steps)
        ascent = jax.lax.fori_loop(0, jnp.where(commit, 1, starts), one_start, nothing_yet)
        settings, powers = ascent.point

        def settled() -> Solution:
            nearest = feasible(hardware, settings, aperture)
            return settle(hardware, aperture, objective.with_powers(powers), nearest, settle_steps)

        found = jax.lax.cond(commit, settled, lambda: not_run(settings, ascent.value, settle_steps))
        return found.point, Report.of(ascent=ascent, settle=found)
