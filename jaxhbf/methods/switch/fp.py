"""The paper's switch design for a downlink: Algorithms 4 and 5."""

from functools import partial
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxhbf.hardware.architecture import Architecture
from jaxhbf.hardware.beamformer import Beamformer, Design, unit_power
from jaxhbf.hardware.switch import Switch
from jaxhbf.kernels.held_precoder import HeldPrecoder
from jaxhbf.kernels.planes import Planes
from jaxhbf.methods.method import Derivative
from jaxhbf.methods.problem import Problem, Report, design_of
from jaxhbf.methods.switch.rounding import ExhaustiveFinish, Rounding, Search, TabuFinish
from jaxhbf.metrics.series import RATE, RELAXED_RATE
from jaxhbf.numerics import tiny
from jaxhbf.numerics.dense import adjoint, divide, matmul, normalise
from jaxhbf.numerics.modules import count_field
from jaxhbf.solvers.ascent import projected_ascent
from jaxhbf.solvers.fractional import best_auxiliary, surrogate, surrogate_gradient
from jaxhbf.solvers.solution import Solution, accelerate, improve
from jaxhbf.solvers.wmmse import digital_step, sum_rates


class _Fp(Rounding):
    steps: int = count_field(200)
    pga_steps: int = count_field(10)
    tolerance: float = eqx.field(default=1e-4, kw_only=True)
    closed_form: bool = eqx.field(static=True, default=False, kw_only=True)
    refit: bool = eqx.field(static=True, default=True, kw_only=True)
    momentum: bool = eqx.field(static=True, default=True, kw_only=True)
    quantities: ClassVar[dict[str, str]] = {"fp": RELAXED_RATE, "tabu": RATE}
    source: ClassVar[str] = "Ma, Nguyen and Juntti 2025, Algorithms 4-5"
    hardware: ClassVar[type[Architecture]] = Switch
    links: ClassVar[bool] = False
    downlinks: ClassVar[bool] = True
    corrected: ClassVar[str] = "0.2.0"

    def _relax(self, gains: Array, weights: Array, start: Array) -> Solution:
        """Algorithm 4. The point is the relaxed switches and a digital precoder at the power limit."""
        planes = Planes.of(gains)

        def received(analog: Array, digital: Array) -> Array:
            return tiny.outward(tiny.product(planes.project(analog)[0], tiny.inward(digital)))

        def effective(analog: Array) -> tuple[Array, Array]:
            root = tiny.whitener(analog)
            return received(analog, root[None]), root

        def update(point: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
            analog, digital = point
            auxiliary = best_auxiliary(received(analog, digital), weights)

            def gradient(analog: Array) -> Array:
                return surrogate_gradient(gains, analog, digital, auxiliary, weights)

            analog = projected_ascent(
                lambda analog: surrogate(received(analog, digital), auxiliary, weights),
                analog,
                gradient=gradient if self.closed_form else None,
                steps=self.pga_steps,
                tolerance=self.tolerance,
            ).point
            channel, root = effective(analog)
            precoder = digital_step(channel, auxiliary, weights)
            return (analog, matmul(root, precoder)), sum_rates(channel, precoder, weights).mean()

        def project(point: tuple[Array, Array]) -> tuple[Array, Array]:
            analog, digital = jnp.clip(point[0], 0, 1), tiny.inward(point[1])
            power = (digital.conj() * tiny.product(matmul(analog.T, analog)[..., None], digital)).real.sum((0, 1))
            return analog, point[1] * divide(1, jnp.sqrt(power))[:, None, None]

        channel, root = effective(start)
        matched = normalise(normalise(adjoint(channel), 1) * (weights > 0)[None, None], (1, 2))
        value = sum_rates(channel, matched, weights).mean()
        iterate = partial(accelerate, update, project) if self.momentum else partial(improve, update)
        return iterate((start, matmul(root, matched)), value, steps=self.steps, tolerance=self.tolerance)

    def searched_subcarriers(self, problem: Problem) -> int | None:
        """Without `refit`, the search itself has to give the digital precoder of every subcarrier."""
        return super().searched_subcarriers(problem) if self.refit else None

    def derivative(self, problem: Problem) -> Derivative | str:
        return "its digital precoder comes from an ascent on relaxed switches that stops short. Use direct"

    def __call__(self, problem: Problem, key: PRNGKeyArray) -> Design:
        start_key, settle_key = jax.random.split(key)
        gains, weights = problem.searched.user_gains, problem.weights
        start = problem.architecture.initial(start_key, problem.apertures[0])["switches"]
        found = self._relax(gains, weights, jnp.asarray(start))
        relaxed, digital = found.point
        objective = HeldPrecoder(Planes.of(gains), tiny.inward(digital), weights)
        bits, report = self.settle(Search(objective, lambda _: objective), relaxed, Report.of(fp=found), settle_key)
        if self.refit:
            return design_of(
                problem, [{"switches": bits}], report, start=None if problem.searched_subcarriers else digital
            )
        precoder = Beamformer(bits, unit_power(bits, digital), {"switches": bits})
        return Design(precoder, None, report.status, *jax.tree.map(lambda part: part[None], report[1:]))


class FpTabu(TabuFinish, _Fp):
    """`fp-ts`: fractional programming on relaxed switches, then tabu search on the undecided entries.

    It departs from the paper where the paper breaks the power limit. Every candidate is scored with
    its digital precoder scaled to the limit, an iteration that would lower the rate is not taken, and
    the final switches get their own digital precoder. It starts from matched filters.

    Args:
        neighbors: Score only this many neighbours at each tabu step, drawn at random; all by default.
        steps: The most iterations of fractional programming.
        pga_steps: The most PGA steps in each analog step.
        tolerance: Both loops stop once a step gains less than this share of the objective.
        closed_form: Use the paper's gradient in place of autodiff.
        refinement: Entries this close to 0 or 1 are fixed.
        tabu_steps: The most tabu steps.
        patience: Tabu search stops after this many steps without a new best.
        memory: The length of the tabu list.
        refit: Finish with WMMSE. Without it the relaxed design's digital precoder is only rescaled.
        momentum: Start each iteration a little further along the last move. Without it this is the paper's
            plain iteration, which needs many times the steps and stalls lower.
    """

    name: ClassVar[str] = "fp-ts"


class FpRound(_Fp):
    """`fp-round`: `FpTabu` without the search. Undecided entries are rounded at random."""

    name: ClassVar[str] = "fp-round"


class FpExhaustive(ExhaustiveFinish, _Fp):
    """`fp-exhaustive`: `FpTabu` with every setting of the undecided entries tried.

    The relaxation runs for longer, since its entries reach 0 or 1 only late.
    """

    steps: int = count_field(2000)
    pga_steps: int = count_field(100)
    tolerance: float = eqx.field(default=1e-6, kw_only=True)
    name: ClassVar[str] = "fp-exhaustive"
