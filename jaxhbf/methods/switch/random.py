"""Switches set at random."""

from typing import ClassVar

from jaxtyping import Array, PRNGKeyArray

from jaxhbf.hardware.architecture import Aperture, Architecture
from jaxhbf.hardware.beamformer import Design
from jaxhbf.hardware.switch import Switch
from jaxhbf.methods.downlink import complete_downlink
from jaxhbf.methods.link import design_link
from jaxhbf.methods.method import Method, Outcome, Problem, Report
from jaxhbf.methods.switch.rounding import random_bits


class Random(Method):
    """`random`: a coin flip for each switch, with the digital matrices that the other methods get."""

    name: ClassVar[str] = "random"
    source: ClassVar[str] = "Ma, Nguyen and Juntti 2025, baseline"
    hardware: ClassVar[type[Architecture]] = Switch
    unlike_ends: ClassVar[bool] = True
    downlinks: ClassVar[bool] = True

    def __call__(self, problem: Problem, key: PRNGKeyArray) -> Design:
        def design_end(_: Array | None, aperture: Aperture, __: None, key: PRNGKeyArray) -> Outcome:
            return {"switches": random_bits(key, aperture)}, Report.of()

        if problem.channel.downlink:
            return complete_downlink(problem, *design_end(None, problem.apertures[0], None, key))
        return design_link(problem, key, design_end, ordered=False)
