"""An alternating fit of fixed delays to the digital optimum."""

from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxhbf.hardware.architecture import Aperture, Architecture
from jaxhbf.hardware.beamformer import Design
from jaxhbf.hardware.dynamic_delay import DynamicDelay
from jaxhbf.hardware.selector import likeliest
from jaxhbf.methods.link import design_link, digital_optimum
from jaxhbf.methods.method import Derivative, EndDesign, Searching
from jaxhbf.methods.problem import Problem, Report
from jaxhbf.numerics.dense import abs2, adjoint, einsum
from jaxhbf.numerics.factor import procrustes
from jaxhbf.numerics.modules import count_field
from jaxhbf.solvers.solution import improve


class RowDecomposition(Searching):
    """`row-decomposition` (Yan, Han and Yuan, 2022) for fixed delays.

    It alternates each antenna's best choice with a Procrustes fit to the digital optimum. The source
    designs a precoder; the combiner is fitted the same way. The final digital matrices are the best
    ones for the connections, not the Procrustes fit.
    """

    steps: int = count_field(100)
    tolerance: float = eqx.field(default=1e-4, kw_only=True)
    water_filling: bool = eqx.field(static=True, default=True, kw_only=True)
    name: ClassVar[str] = "row-decomposition"
    quantities: ClassVar[dict[str, str]] = {"fit": "fit to the digital optimum"}
    source: ClassVar[str] = "Yan et al. 2022"
    hardware: ClassVar[type[Architecture]] = DynamicDelay
    unlike_ends: ClassVar[bool] = True
    corrected: ClassVar[str] = "0.2.0"

    def derivative(self, problem: Problem) -> Derivative | str:
        return Derivative(self.water_filling)

    def __call__(self, problem: Problem, key: PRNGKeyArray) -> Design:
        def design_end(
            gains: Array, aperture: Aperture, _: None, key: PRNGKeyArray, hardware: DynamicDelay
        ) -> EndDesign:
            target = digital_optimum(gains, problem.streams).swapaxes(0, 1)
            response = hardware.responses(aperture)

            def update(connections: Array) -> tuple[Array, Array]:
                overlap = (einsum("njq,nks->kjsq", connections, target) * response.conj()[:, None, None]).sum(3)
                digital = procrustes(overlap)
                beams = adjoint(digital)[..., None] * response.conj()[:, None, None]
                # Twice the match less the row's own power: the error's fall if the antenna takes that choice.
                fit = 2 * einsum("nks,ksjq->njq", target, beams).real - abs2(digital).sum((0, 2))[None, :, None]
                floor = len(digital) * problem.streams / aperture.chains
                return likeliest(fit), (fit.max((1, 2)) + floor).sum()

            start = hardware.nearest(hardware.initial(key, aperture), aperture)
            found = improve(update, start["connections"], -jnp.inf, steps=self.steps, tolerance=self.tolerance)
            return start | {"connections": found.point}, Report.of(fit=found)

        return design_link(problem, key, design_end, water=self.water_filling)
