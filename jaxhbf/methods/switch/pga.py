"""The paper's switch design for a link: Algorithms 1 to 3."""

from typing import ClassVar

import equinox as eqx
import jax
from jaxtyping import Array, PRNGKeyArray

from jaxhbf.hardware.architecture import Aperture, Architecture
from jaxhbf.hardware.beamformer import Design
from jaxhbf.hardware.switch import Switch
from jaxhbf.methods.link import design_ends
from jaxhbf.methods.method import Derivative, EndDesign, WaterFillingOnLinks
from jaxhbf.methods.problem import Problem, Report
from jaxhbf.methods.switch.rounding import ExhaustiveFinish, Rounding, Search, TabuFinish, random_bits
from jaxhbf.metrics.analog import closed_form_gradient
from jaxhbf.metrics.series import ANALOG_RATE, RELAXED_RATE
from jaxhbf.numerics.errors import InputError
from jaxhbf.numerics.modules import count_field
from jaxhbf.solvers.ascent import projected_ascent


class _Pga(WaterFillingOnLinks, Rounding):
    steps: int = count_field(300)
    tolerance: float = eqx.field(default=1e-4, kw_only=True)
    closed_form: bool = eqx.field(static=True, default=False, kw_only=True)
    water_filling: bool = eqx.field(static=True, default=False, kw_only=True)
    quantities: ClassVar[dict[str, str]] = {"pga": RELAXED_RATE, "tabu": ANALOG_RATE}
    source: ClassVar[str] = "Ma, Nguyen and Juntti 2025, Algorithms 1-3"
    hardware: ClassVar[type[Architecture]] = Switch
    unlike_ends: ClassVar[bool] = True

    @property
    def has_shortlist(self) -> bool:
        """Whether its search on a large array moves among a shortlist of antennas."""
        return False

    def derivative(self, problem: Problem) -> Derivative | str:
        return Derivative(self.water_filling)

    def __call__(self, problem: Problem, key: PRNGKeyArray) -> Design:
        def design_end(gains: Array, aperture: Aperture, _: None, key: PRNGKeyArray) -> EndDesign:
            start_key, settle_key = jax.random.split(key)
            search = Search.link(gains, shortlist=self.has_shortlist)
            relaxed = projected_ascent(
                search.objective,
                random_bits(start_key, aperture),
                gradient=(lambda analog: closed_form_gradient(gains, analog)) if self.closed_form else None,
                steps=self.steps,
                tolerance=self.tolerance,
            )
            bits, report = self.settle(search, relaxed.point, Report.of(pga=relaxed), settle_key)
            return {"switches": bits}, report

        return design_ends(problem, key, design_end, water=self.water_filling)


class PgaTabu(TabuFinish, _Pga):
    """`pga-ts`: projected gradient ascent from random bits, then tabu search on the undecided entries.

    The defaults are the authors' settings. It departs from the paper in the line search (see
    `projected_ascent`), in keeping every column independent, and in fitting the digital precoder to
    both analog matrices, which matters only with fewer streams than chains. On more than 96 antennas, it
    scores all neighbours every 25 moves, and in between only those at the 48 most promising antennas.

    Args:
        neighbors: Score only this many neighbours at each tabu step, drawn at random, in place of the shortlist.
        all_neighbors: Score every neighbour at every move, on any array.
        steps: The most PGA steps.
        tolerance: PGA stops once a step gains less than this share of the objective.
        closed_form: Use the paper's gradient in place of autodiff.
        refinement: Entries this close to 0 or 1 are fixed.
        tabu_steps: The most tabu steps.
        patience: Tabu search stops after this many steps without a new best.
        memory: The length of the tabu list.
        water_filling: Share the power by water-filling, and not equally.
    """

    all_neighbors: bool = eqx.field(static=True, default=False, kw_only=True)
    name: ClassVar[str] = "pga-ts"

    def __check_init__(self) -> None:
        if self.all_neighbors and self.neighbors is not None:
            raise InputError("all_neighbors scores every neighbour, and neighbors only some: leave one of them out.")

    @property
    def has_shortlist(self) -> bool:
        return self.neighbors is None and not self.all_neighbors


class PgaRound(_Pga):
    """`pga-round`: `PgaTabu` without the search. Undecided entries are rounded at random."""

    name: ClassVar[str] = "pga-round"


class PgaExhaustive(ExhaustiveFinish, _Pga):
    """`pga-exhaustive`: `PgaTabu` with every setting of the undecided entries tried."""

    name: ClassVar[str] = "pga-exhaustive"
