"""How the continuous settings that a closed form gives move with the problem.

Each function gives both ends' settings, right to first order. Only their derivatives are used.
"""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxhbf.channel.arrays import steering
from jaxhbf.channel.channel import Channel
from jaxhbf.hardware.architecture import Aperture, Settings
from jaxhbf.hardware.beamformer import Design
from jaxhbf.methods.baselines.eigen import Eigen
from jaxhbf.methods.baselines.omp import Omp, atom_count
from jaxhbf.methods.derivatives.link import strongest_streams
from jaxhbf.methods.derivatives.tangents import change, constant, held, tied
from jaxhbf.methods.directions import both_lags
from jaxhbf.methods.link import stream_amplitudes
from jaxhbf.methods.method import Method, Problem
from jaxhbf.numerics import factor, tiny
from jaxhbf.numerics.dense import abs2, adjoint, divide, einsum, epsilon, matmul, normalise


def _phases(matrix: Array) -> Settings:
    """The derivative of the entries' phases, which is zero where there is no phase."""
    return {"phases": divide((change(matrix) * held(matrix).conj()).imag, abs2(held(matrix)))}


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
    return _phases(tied(factors[0][-1], jax.lax.scan(step, jnp.zeros_like(start), (pushes, *factors))[0]))


def eigen_settings(problem: Problem, method: Eigen, key: PRNGKeyArray, found: Design) -> list[Settings]:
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


def _lags(channel: Channel, count: int) -> tuple[Array, ...]:
    """`both_lags`. Directions that are estimated lie on a grid, so they are held, and the antennas move."""
    if channel.paths is not None and channel.band is not None:
        return both_lags(channel, count)

    def directions(channel: Channel) -> Any:
        def shifted(shift: Array) -> tuple[Array, Array]:
            moved = [array.positions + shift[None] for array in (channel.tx, channel.rx) if array is not None]
            return both_lags(eqx.tree_at(lambda one: [one.tx.positions, one.rx.positions], channel, moved), count)

        return jax.jacfwd(shifted)(jnp.zeros(3))

    arrays = [array for array in (channel.tx, channel.rx) if array is not None]
    ends = zip(constant(directions, channel), arrays, strict=True)
    return tuple(einsum("pnd,nd->pn", towards, array.positions) for towards, array in ends)


def dpp_settings(problem: Problem, method: Method, key: PRNGKeyArray, found: Design) -> list[Settings]:
    """`dpp`'s delays and phases follow its paths. Phases on a grid stay there."""
    lags = _lags(problem.channel, max(end.rf_chains for end in problem.architectures))
    return [
        hardware.nearest(hardware.steered(lambda late=late: late, aperture) or {}, aperture)
        for hardware, aperture, late in zip(problem.architectures, problem.apertures, lags, strict=True)
    ]


def omp_settings(problem: Problem, method: Omp, key: PRNGKeyArray, found: Design) -> list[Settings]:
    """Each chain follows the path that `omp` chose for it."""
    settings = []
    for lags, end in zip(_lags(problem.channel, atom_count(problem)), (found.tx, found.rx), strict=True):
        assert end is not None and end.analog is not None
        atoms = steering(lags, jnp.ones(1))[0].T
        settings.append(_phases(atoms[:, abs2(matmul(adjoint(atoms), end.analog)).argmax(0)]))
    return settings
