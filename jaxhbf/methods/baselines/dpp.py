"""Delay-phase precoding."""

from typing import ClassVar

import equinox as eqx
from jaxtyping import Array, PRNGKeyArray

from jaxhbf.hardware.architecture import Aperture, Architecture
from jaxhbf.hardware.beamformer import Design
from jaxhbf.hardware.delay_phase import DelayPhase
from jaxhbf.methods.directions import both_lags
from jaxhbf.methods.link import design_link
from jaxhbf.methods.method import Method, Outcome, Problem, Report


class Dpp(Method):
    """`dpp` (Dai, Tan, Chen and Poor, 2022): each chain follows one path across the band.

    It takes the strongest paths, where the authors' code takes the first, and estimates them for a
    dense channel. The digital matrices are the best ones, not a scaled identity.
    """

    water_filling: bool = eqx.field(static=True, default=False, kw_only=True)
    name: ClassVar[str] = "dpp"
    source: ClassVar[str] = "Dai et al. 2022"
    hardware: ClassVar[type[Architecture]] = DelayPhase
    unlike_ends: ClassVar[bool] = True

    def __call__(self, problem: Problem, key: PRNGKeyArray) -> Design:
        def design_end(_: Array, aperture: Aperture, lags: Array, __: PRNGKeyArray, hardware: DelayPhase) -> Outcome:
            return hardware.steered(lambda: lags, aperture), Report.of()

        return design_link(
            problem,
            key,
            design_end,
            water=self.water_filling,
            hints=both_lags(problem.channel, max(end.rf_chains for end in problem.architectures)),
            ordered=False,
        )
