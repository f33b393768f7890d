"""An alternating fit of phase shifters to the digital optimum."""

from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxhbf.hardware.architecture import Aperture
from jaxhbf.hardware.beamformer import Design
from jaxhbf.hardware.phase import Phase, PhaseNetwork
from jaxhbf.hardware.subarrays import SubarrayPhase
from jaxhbf.methods.link import fit_digital_optimum
from jaxhbf.methods.method import Derivative, EndDesign, Hardware, Searching, WaterFillingOnLinks
from jaxhbf.methods.problem import Problem, Report
from jaxhbf.numerics.dense import einsum, normalise, phasor
from jaxhbf.numerics.factor import procrustes
from jaxhbf.numerics.modules import count_field
from jaxhbf.solvers.solution import improve


class AltMin(WaterFillingOnLinks, Searching):
    """`altmin` (Yu, Shen, Zhang and Letaief, 2016): PE-AltMin for OFDM, and SDR-AltMin on sub-arrays.

    It alternates a Procrustes fit of the digital matrices with extracting the phases. The phases are
    quantised at the end, and the digital matrices are then the best ones for them. On sub-arrays the digital
    step is the best fit at the power limit, which the source finds by a semidefinite programme and we in closed form.
    The source has sub-arrays for one subcarrier only: fitting them over a band is our extension.

    The source gives every stream the same power. We water-fill, so that the baseline is not handicapped at a low
    SNR. `water_filling=False` matches the published curve.
    """

    steps: int = count_field(100)
    tolerance: float = eqx.field(default=1e-4, kw_only=True)
    water_filling: bool = eqx.field(static=True, default=True, kw_only=True)
    name: ClassVar[str] = "altmin"
    quantities: ClassVar[dict[str, str]] = {"altmin": "overlap with the digital optimum"}
    source: ClassVar[str] = "Yu et al. 2016"
    hardware: ClassVar[Hardware] = (Phase, SubarrayPhase)
    unlike_ends: ClassVar[bool] = True
    downlinks: ClassVar[bool] = True
    corrected: ClassVar[str] = "0.2.0"

    def derivative(self, problem: Problem) -> Derivative | str:
        return Derivative(self.water_filling)

    def __call__(self, problem: Problem, key: PRNGKeyArray) -> Design:
        def fit_end(target: Array, aperture: Aperture, _: None, key: PRNGKeyArray, hardware: PhaseNetwork) -> EndDesign:
            wiring = hardware.wiring(aperture)

            def best_digital(overlap: Array) -> Array:
                if wiring is None:
                    return procrustes(overlap)
                lengths = jnp.sqrt(wiring.sum(0))[None, :, None]
                return normalise(overlap / lengths, (1, 2)) / lengths

            def update(phases: Array) -> tuple[Array, Array]:
                digital = best_digital(einsum("nj,nks->kjs", hardware.wired(phasor(-phases), aperture), target))
                pull = hardware.wired(einsum("nks,kjs->nj", target, digital.conj()), aperture)
                return jnp.angle(pull), abs(pull).sum()

            start = hardware.initial(key, aperture)["phases"]
            found = improve(update, start, 0.0, steps=self.steps, tolerance=self.tolerance)
            return {"phases": found.point}, Report.of(altmin=found)

        return fit_digital_optimum(problem, key, fit_end, water=self.water_filling)
