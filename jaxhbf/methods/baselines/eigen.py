"""Phases from the eigenvectors of the mean covariance, and how they move with the problem."""

import dataclasses
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, PRNGKeyArray

from jaxhbf.channel.channel import Channel
from jaxhbf.hardware.architecture import Aperture, Architecture, Settings
from jaxhbf.hardware.beamformer import Design
from jaxhbf.hardware.phase import Phase
from jaxhbf.methods.derivatives.link import strongest_streams
from jaxhbf.methods.derivatives.tangents import change, constant, held, moving_phases, tied
from jaxhbf.methods.link import design_ends
from jaxhbf.methods.method import Derivative, EndDesign, WaterFillingOnLinks
from jaxhbf.methods.problem import Problem, Report
from jaxhbf.numerics import factor, tiny
from jaxhbf.numerics.dense import adjoint, epsilon, matmul, normalise
from jaxhbf.numerics.modules import count_field
from jaxhbf.solvers.allocation import stream_amplitudes


def _covariance(rows: Array, block: Array) -> Array:
    return adjoint(matmul(adjoint(matmul(rows, block)), rows))


def _factorised_steps(rows: Array, start: Array, steps: int) -> tuple[Array, ...]:
    """For each power step: its block, Q and `R^-1` of its product, and the columns that rounding has not set."""

    def step(block: Array, _: None) -> tuple[Array, tuple]:
        basis, triangle = factor.qr(_covariance(rows, block))
        pivots, identity = abs(jnp.diagonal(triangle)), jnp.eye(len(triangle), dtype=rows.dtype)
        alive = pivots > (100 * epsilon()) ** 2 * pivots.max()
        inverse = jax.lax.linalg.triangular_solve(jnp.where(alive[:, None], triangle, identity), identity)
        return basis, (block, basis, inverse * alive[None], alive[None])

    return jax.lax.scan(step, start, length=steps)[1]


def _power_steps(gains: Array, aperture: Aperture, steps: int, key: PRNGKeyArray) -> Settings:
    """The phases after block power steps. The derivative of QR is written out, to hold columns that have no pivot."""
    rows = normalise(gains.reshape(-1, aperture.antennas), (0, 1))
    start, fixed = jax.random.normal(key, (aperture.antennas, aperture.chains), rows.dtype), held(rows)
    blocks, *factors = constant(_factorised_steps, rows, start, steps)
    # The channel's own share of all steps is one large product, which is far cheaper than one for each.
    pushes = change(_covariance(rows, blocks.swapaxes(0, 1).reshape(aperture.antennas, -1)))

    def step(moved: Array, given: tuple) -> tuple[Array, None]:
        push, basis, inverse, alive = given
        moved = matmul(_covariance(fixed, moved) + push, inverse)
        inside = matmul(adjoint(basis), moved)
        below = jnp.tril(inside, -1)
        turn = below - adjoint(below) + 1j * jnp.diag(jnp.diagonal(inside).imag)
        return (moved + matmul(basis, turn - inside)) * alive, None

    pushes = pushes.reshape(aperture.antennas, steps, -1).swapaxes(0, 1)
    return moving_phases(tied(factors[0][-1], jax.lax.scan(step, jnp.zeros_like(start), (pushes, *factors))[0]))


@eqx.filter_jit
def eigen_settings(problem: Problem, method: Any, key: PRNGKeyArray, found: Design) -> list[Settings]:
    """`eigen`'s power steps from its own random starts: on the whole channel, then on the streams that arrive."""
    channel, (tx, rx) = problem.channel, problem.apertures
    root = channel.right
    if channel.left is not None:
        # Only H^H H counts, and to first order that does not see the left factor leave its span.
        basis = constant(factor.qr, channel.left)[0]
        root = matmul(matmul(adjoint(basis), channel.left), root)
    first = _power_steps(root, tx, method.steps, jax.random.fold_in(key, 0))

    analog = problem.architecture.analog({"phases": found.tx.settings["phases"] + first["phases"]}, tx)
    arriving = dataclasses.replace(channel, right=matmul(channel.right, matmul(analog, tiny.whitener(analog))))

    def streams(arriving: Channel, snr: Array) -> Array:
        _, values, right = factor.svd(jnp.sqrt(snr) * factor.triangle(arriving.dense()))
        amplitudes = stream_amplitudes(values[:, : problem.streams], method.water_filling)
        return adjoint(right[:, : problem.streams]) * amplitudes[:, None]

    sent = strongest_streams(arriving, problem.snr, constant(streams, arriving, problem.snr), method.water_filling)
    return [first, _power_steps(adjoint(arriving @ sent), rx, method.steps, jax.random.fold_in(key, 1))]


def eigen_phases(gains: Complex[Array, "... antenna"], aperture: Aperture, steps: int, key: PRNGKeyArray) -> Settings:
    """The phases of the leading eigenvectors of these rows' covariance."""
    rows = gains.reshape(-1, aperture.antennas)

    def step(_: Array, block: Array) -> Array:
        return factor.qr(adjoint(matmul(adjoint(matmul(rows, block)), rows)))[0]

    start = jax.random.normal(key, (aperture.antennas, aperture.chains), rows.dtype)
    return {"phases": jnp.angle(jax.lax.fori_loop(0, steps, step, start))}


class Eigen(WaterFillingOnLinks):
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

        return design_ends(problem, key, design_end, water=self.water_filling)
