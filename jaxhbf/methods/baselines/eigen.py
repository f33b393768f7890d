"""Phases from the eigenvectors of the mean covariance."""

from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, PRNGKeyArray

from jaxhbf.hardware.architecture import Aperture, Architecture, Settings
from jaxhbf.hardware.beamformer import Design
from jaxhbf.hardware.phase import Phase
from jaxhbf.methods.baselines.eigen_derivative import eigen_settings
from jaxhbf.methods.link import design_link
from jaxhbf.methods.method import Derivative, EndDesign, Method
from jaxhbf.methods.problem import Problem, Report
from jaxhbf.numerics import factor
from jaxhbf.numerics.dense import adjoint, matmul
from jaxhbf.numerics.modules import count_field


def eigen_phases(gains: Complex[Array, "... antenna"], aperture: Aperture, steps: int, key: PRNGKeyArray) -> Settings:
    """The phases of the leading eigenvectors of these rows' covariance."""
    rows = gains.reshape(-1, aperture.antennas)

    def step(_: Array, block: Array) -> Array:
        return factor.qr(adjoint(matmul(adjoint(matmul(rows, block)), rows)))[0]

    start = jax.random.normal(key, (aperture.antennas, aperture.chains), rows.dtype)
    return {"phases": jnp.angle(jax.lax.fori_loop(0, steps, step, start))}


class Eigen(Method):
    """`eigen` (Ma, Nguyen and Juntti, 2021): the phases of the mean covariance's leading eigenvectors.

    As in the authors' code, they come from `steps` block power iterations from a random start. Under
    beam squint many eigenvalues are close, so more steps give truer eigenvectors but not a higher rate.
    """

    steps: int = count_field(10)
    water_filling: bool = eqx.field(static=True, default=False, kw_only=True)
    name: ClassVar[str] = "eigen"
    source: ClassVar[str] = "Ma et al. 2021"
    hardware: ClassVar[type[Architecture]] = Phase
    unlike_ends: ClassVar[bool] = True

    def derivative(self, problem: Problem) -> Derivative | str:
        return Derivative(self.water_filling, settings=eigen_settings)

    def __call__(self, problem: Problem, key: PRNGKeyArray) -> Design:
        def design_end(gains: Array, aperture: Aperture, _: None, key: PRNGKeyArray) -> EndDesign:
            return eigen_phases(gains, aperture, self.steps, key), Report.of()

        return design_link(problem, key, design_end, water=self.water_filling, ordered=False)
