"""Tabu search alone."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxhbf.hardware.architecture import Aperture, Architecture
from jaxhbf.hardware.beamformer import Design
from jaxhbf.hardware.switch import Switch
from jaxhbf.methods.link import design_ends
from jaxhbf.methods.method import Derivative, EndDesign
from jaxhbf.methods.problem import Problem
from jaxhbf.methods.switch.rounding import Search, TabuFinish, random_bits
from jaxhbf.metrics.series import ANALOG_RATE


class Tabu(TabuFinish):
    """`tabu`: the search of `PgaTabu` over all entries, from random bits."""

    name: ClassVar[str] = "tabu"
    quantities: ClassVar[dict[str, str]] = {"tabu": ANALOG_RATE}
    source: ClassVar[str] = "Ma, Nguyen and Juntti 2025, Algorithm 2 without PGA"
    hardware: ClassVar[type[Architecture]] = Switch
    unlike_ends: ClassVar[bool] = True
    uplinks: ClassVar[bool] = True
    water_filling: ClassVar[bool] = False

    def derivative(self, problem: Problem) -> Derivative | str:
        return Derivative(self.water_filling)

    def __call__(self, problem: Problem, key: PRNGKeyArray) -> Design:
        def design_end(gains: Array, aperture: Aperture, _: None, key: PRNGKeyArray) -> EndDesign:
            start_key, search_key = jax.random.split(key)
            bits = random_bits(start_key, aperture)
            bits, report = self.finish(Search.link(gains), bits, jnp.ones(bits.shape, bool), search_key)
            return {"switches": bits}, report

        return design_ends(problem, key, design_end)
