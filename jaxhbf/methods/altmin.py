"""Alternating fits to the digital optimum: for phase shifters, and for fixed delays."""

from typing import ClassVar, cast

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Complex, PRNGKeyArray

from jaxhbf.hardware.architecture import Aperture, Architecture
from jaxhbf.hardware.design import Design
from jaxhbf.hardware.dynamic_delay import DynamicDelay
from jaxhbf.hardware.phase import Phase
from jaxhbf.hardware.selector import likeliest
from jaxhbf.methods.shared.link import design_link, digital_optimum
from jaxhbf.methods.shared.method import Method, Outcome, Problem, Report
from jaxhbf.numerics import factor
from jaxhbf.numerics.dense import abs2, adjoint, einsum, matmul, phasor
from jaxhbf.solvers.solution import improve


def _procrustes(overlap: Complex[Array, "k chain stream"]) -> Complex[Array, "k chain stream"]:
    """The digital matrices with orthonormal columns that fit best, given `F^H F_opt`."""
    left, _, right = factor.svd(overlap)
    return matmul(left, right)


class AltMin(Method):
    """`altmin` (Yu, Shen, Zhang and Letaief, 2016): PE-AltMin for OFDM.

    It alternates a Procrustes fit of the digital matrices with extracting the phases. The phases are
    quantised at the end, and the digital matrices are then the best ones for them.
    """

    steps: int = eqx.field(static=True, default=100, kw_only=True)
    tolerance: float = eqx.field(default=1e-4, kw_only=True)
    name: ClassVar[str] = "altmin"
    source: ClassVar[str] = "Yu et al. 2016"
    hardware: ClassVar[type[Architecture]] = Phase

    def __call__(self, problem: Problem, key: PRNGKeyArray) -> Design:
        def design_end(gains: Array, aperture: Aperture, _: None, key: PRNGKeyArray) -> Outcome:
            target = digital_optimum(gains, problem.streams).swapaxes(0, 1)

            def update(phases: Array) -> tuple[Array, Array]:
                digital = _procrustes(einsum("nj,nks->kjs", phasor(-phases), target))
                pull = einsum("nks,kjs->nj", target, digital.conj())
                return jnp.angle(pull), abs(pull).sum()

            start = problem.architecture.initial(key, aperture)["phases"]
            found = improve(update, start, 0.0, steps=self.steps, tolerance=self.tolerance)
            return {"phases": found.point}, Report.of(altmin=found)

        return design_link(problem, key, design_end)


class RowDecomposition(Method):
    """`row-decomposition` (Yan, Han and Yuan, 2022) for fixed delays.

    It alternates each antenna's best choice with a Procrustes fit to the digital optimum. The source
    designs a precoder; the combiner is fitted the same way. The final digital matrices are the best
    ones for the connections, not the Procrustes fit.
    """

    steps: int = eqx.field(static=True, default=100, kw_only=True)
    tolerance: float = eqx.field(default=1e-4, kw_only=True)
    name: ClassVar[str] = "row-decomposition"
    source: ClassVar[str] = "Yan et al. 2022"
    hardware: ClassVar[type[Architecture]] = DynamicDelay

    def __call__(self, problem: Problem, key: PRNGKeyArray) -> Design:
        hardware = cast(DynamicDelay, problem.architecture)

        def design_end(gains: Array, aperture: Aperture, _: None, key: PRNGKeyArray) -> Outcome:
            target, response = (
                digital_optimum(gains, problem.streams).swapaxes(0, 1),
                hardware.responses(aperture),
            )

            def update(connections: Array) -> tuple[Array, Array]:
                overlap = (einsum("njq,nks->kjsq", connections, target) * response.conj()[:, None, None]).sum(3)
                digital = _procrustes(overlap)
                beams = adjoint(digital)[..., None] * response.conj()[:, None, None]
                # Twice the match less the row's own power: the error's fall if the antenna takes that choice.
                fit = 2 * einsum("nks,ksjq->njq", target, beams).real - abs2(digital).sum((0, 2))[None, :, None]
                floor = len(digital) * problem.streams / aperture.chains
                return likeliest(fit), (fit.max((1, 2)) + floor).sum()

            start = hardware.nearest(hardware.initial(key, aperture), aperture)
            found = improve(update, start["connections"], -jnp.inf, steps=self.steps, tolerance=self.tolerance)
            return start | {"connections": found.point}, Report.of(fit=found)

        return design_link(problem, key, design_end)
