"""Delay-phase precoding."""

import math
from typing import ClassVar, cast

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxhbf.hardware.architecture import Aperture, Architecture, Settings
from jaxhbf.hardware.beamformer import Design
from jaxhbf.hardware.delay_phase import DelayPhase
from jaxhbf.hardware.delays import timing
from jaxhbf.methods.directions import both_lags
from jaxhbf.methods.link import design_link
from jaxhbf.methods.method import Method, Outcome, Problem, Report


def steered(hardware: DelayPhase, aperture: Aperture, lags: Float[Array, "path antenna"]) -> Settings:
    """Chain l on path l: each delay supplies its run's offset, and the shifters do the rest."""
    carrier, line = timing(aperture)[0], hardware.line_of(aperture)
    lags = lags[: aperture.chains].T
    firsts = lags[np.searchsorted(line, np.arange(hardware.lines(aperture)))]
    earliest = firsts.min(0, keepdims=True)
    delays = jnp.minimum((firsts - earliest) / carrier, hardware.longest(aperture))
    return {"phases": -2 * math.pi * (lags - earliest - carrier * delays[line]), "delays": delays}


class Dpp(Method):
    """`dpp` (Dai, Tan, Chen and Poor, 2022): each chain follows one path across the band.

    It takes the strongest paths, where the authors' code takes the first, and estimates them for a
    dense channel. The digital matrices are the best ones, not a scaled identity.
    """

    water_filling: bool = eqx.field(static=True, default=False, kw_only=True)
    name: ClassVar[str] = "dpp"
    source: ClassVar[str] = "Dai et al. 2022"
    hardware: ClassVar[type[Architecture]] = DelayPhase

    def __call__(self, problem: Problem, key: PRNGKeyArray) -> Design:
        def design_end(_: Array, aperture: Aperture, lags: Array, __: PRNGKeyArray) -> Outcome:
            return steered(cast(DelayPhase, problem.architecture), aperture, lags), Report.of()

        return design_link(
            problem,
            key,
            design_end,
            water=self.water_filling,
            hints=both_lags(problem.channel, problem.architecture.rf_chains),
        )
