"""An alternating fit of phase shifters to the digital optimum."""

from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxhbf.hardware.architecture import Aperture, Architecture
from jaxhbf.hardware.beamformer import Design
from jaxhbf.hardware.phase import Phase
from jaxhbf.methods.link import design_link, digital_optimum
from jaxhbf.methods.method import Method, Outcome, Problem, Report
from jaxhbf.numerics.dense import einsum, phasor
from jaxhbf.numerics.factor import procrustes
from jaxhbf.solvers.solution import improve


class AltMin(Method):
    """`altmin` (Yu, Shen, Zhang and Letaief, 2016): PE-AltMin for OFDM.

    It alternates a Procrustes fit of the digital matrices with extracting the phases. The phases are
    quantised at the end, and the digital matrices are then the best ones for them.
    """

    steps: int = eqx.field(static=True, default=100, kw_only=True)
    tolerance: float = eqx.field(default=1e-4, kw_only=True)
    water_filling: bool = eqx.field(static=True, default=True, kw_only=True)
    name: ClassVar[str] = "altmin"
    source: ClassVar[str] = "Yu et al. 2016"
    hardware: ClassVar[type[Architecture]] = Phase
    corrected: ClassVar[str] = "0.2.0"

    def __call__(self, problem: Problem, key: PRNGKeyArray) -> Design:
        def design_end(gains: Array, aperture: Aperture, _: None, key: PRNGKeyArray) -> Outcome:
            target = digital_optimum(gains, problem.streams).swapaxes(0, 1)

            def update(phases: Array) -> tuple[Array, Array]:
                digital = procrustes(einsum("nj,nks->kjs", phasor(-phases), target))
                pull = einsum("nks,kjs->nj", target, digital.conj())
                return jnp.angle(pull), abs(pull).sum()

            start = problem.architecture.initial(key, aperture)["phases"]
            found = improve(update, start, 0.0, steps=self.steps, tolerance=self.tolerance)
            return {"phases": found.point}, Report.of(altmin=found)

        return design_link(problem, key, design_end, water=self.water_filling)
