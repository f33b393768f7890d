"""Switches set at random."""

from typing import ClassVar

from jaxtyping import Array, PRNGKeyArray

from jaxhbf.hardware.architecture import Aperture, Architecture
from jaxhbf.hardware.beamformer import Design
from jaxhbf.hardware.switch import Switch
from jaxhbf.methods.link import design_ends
from jaxhbf.methods.method import Derivative, EndDesign, Method
from jaxhbf.methods.problem import Problem, Report
from jaxhbf.methods.switch.rounding import random_bits


class Random(Method):
    """`random`: a coin flip for each switch, with the digital matrices that the other methods get."""

    name: ClassVar[str] = "random"
    source: ClassVar[str] = "Ma, Nguyen and Juntti 2025, baseline"
    hardware: ClassVar[type[Architecture]] = Switch
    unlike_ends: ClassVar[bool] = True
    downlinks: ClassVar[bool] = True
    uplinks: ClassVar[bool] = True
    water_filling: ClassVar[bool] = False

    def derivative(self, problem: Problem) -> Derivative | str:
        return Derivative(self.water_filling)

    def __call__(self, problem: Problem, key: PRNGKeyArray) -> Design:
        def design_end(_: Array | None, aperture: Aperture, __: None, key: PRNGKeyArray) -> EndDesign:
            return {"switches": random_bits(key, aperture)}, Report.of()

        return design_ends(problem, key, design_end)
