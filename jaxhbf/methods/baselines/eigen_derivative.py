"""How the phases of `eigen` move with the problem. Only the derivatives of these values are used."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxhbf.channel.channel import Channel
from jaxhbf.hardware.architecture import Aperture, Settings
from jaxhbf.hardware.beamformer import Design
from jaxhbf.methods.derivatives.link import strongest_streams
from jaxhbf.methods.derivatives.tangents import change, constant, held, moving_phases, tied
from jaxhbf.methods.problem import Problem
from jaxhbf.numerics import factor, tiny
from jaxhbf.numerics.dense import adjoint, epsilon, matmul, normalise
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
