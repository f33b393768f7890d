"""How a downlink's digital precoder moves with the channel, the weights and the analog matrix.

WMMSE stops on a small gain, short of its fixed point. The implicit derivative at its last point alone can therefore be
several percent away from that of what it returns. So the linearised iteration runs for as many steps as WMMSE took,
about a fixed number of points on its path. For a short run that is exact. For a long one it is the fixed-point
iteration that solves for the implicit derivative, and the memory is the same.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Complex, Float, Int

from jaxhbf.hardware.beamformer import Beamformer
from jaxhbf.methods.derivatives.tangents import change, constant, held
from jaxhbf.methods.problem import Problem
from jaxhbf.numerics import factor, tiny
from jaxhbf.numerics.dense import abs2, adjoint, divide, matmul, normalise
from jaxhbf.solvers.fractional import best_auxiliary
from jaxhbf.solvers.wmmse import power_multiplier, scheduled, zero_forcing

POINTS = 32
"""How many points of the path are kept. Beyond so many steps, neighbours share one."""


class _Point(NamedTuple):
    """A precoder, the power multiplier of the step from it, and that step's slope in its power along the multiplier."""

    precoder: Array
    multiplier: Array
    slope: Array


def _weighted(precoder: Array, effective: Array, weights: Array) -> tuple[Array, Array]:
    """B and t of WMMSE's step, `(B^H B + multiplier)^-1 B^H diag(t)`."""
    # A user without weight has no stream, so any weight will do there, and the root of zero has no derivative.
    weights = jnp.where(weights > 0, weights, 1)
    auxiliary = best_auxiliary(matmul(effective, precoder), weights)
    return auxiliary.filter.conj()[..., None] * effective, auxiliary.target(weights)[:, None]


def _slot(index: Array, steps: Array) -> Array:
    """Which kept point stands for a step. They lie closer at the start, where the path bends most."""
    return jnp.minimum(index, POINTS // 4 + index * (POINTS - POINTS // 4) // steps)


def _path(start: Array, effective: Array, weights: Array, steps: Array) -> tuple[Array, _Point]:
    """WMMSE again: its end, and the kept points."""

    def step(index: Array, state: tuple[Array, _Point]) -> tuple[Array, _Point]:
        rows, target = _weighted(state[0], effective, weights)
        left, values, right = factor.svd(rows)
        pull = values[..., None] * adjoint(left) * target
        multiplier = power_multiplier(pull, values)[:, None, None]
        damped = values[..., None] ** 2 + multiplier
        moved = divide(pull, damped)
        slope = divide(moved * multiplier, damped)
        slope = divide(slope, 2 * (moved.conj() * slope).real.sum((1, 2), keepdims=True))
        # Where the limit does not bind, the multiplier rests at its floor.
        binds = abs2(moved).sum((1, 2), keepdims=True) > 1 - 1e-5
        point = _Point(state[0], multiplier, matmul(adjoint(right), slope) * binds)
        kept = jax.tree.map(lambda stack, one: stack.at[_slot(index, steps)].set(one), state[1], point)
        return normalise(matmul(adjoint(right), moved), (1, 2)), kept

    empty = jnp.zeros((POINTS, *start.shape), start.dtype)
    return jax.lax.fori_loop(0, steps, step, (start, _Point(empty, empty.real[:, :, :1, :1], empty)))


def _step(point: _Point, moving: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
    """WMMSE's step on (precoder, channel, weights), right to first order at `point`."""
    rows, target = _weighted(*moving[:2], moving[2].real)
    scale = divide(1, jnp.sqrt(point.multiplier))
    moved = tiny.outward(tiny.ridge(tiny.inward(adjoint(rows) * scale)).filter()) * scale * target
    # The multiplier moves so that the power stays.
    moved -= point.slope * change(abs2(moved).sum((1, 2), keepdims=True))
    return normalise(moved, (1, 2)), *moving[1:]


def wmmse_precoder(
    effective: Complex[Array, "k user input"], weights: Float[Array, " user"], steps: Int[Array, ""]
) -> Complex[Array, "k input user"]:
    """The precoder after so many steps of WMMSE from its own start, right to first order."""
    start, fixed = scheduled(effective, weights)[1], held((effective, weights + 0j))
    end, kept = constant(_path, start, effective, weights, steps)

    def about(index: Array) -> tuple:
        point = jax.tree.map(lambda stack: stack[_slot(index, steps)], kept)
        return lambda moving: _step(point, moving), (point.precoder, *fixed)

    def forward(index: Array, tangent: tuple) -> tuple:
        step, point = about(index)
        return jax.jvp(step, (point,), (tangent,))[1]

    def backward(index: Array, cotangent: tuple) -> tuple:
        return jax.vjp(*about(steps - 1 - index))[1](cotangent)[0]

    def through(step: Callable[[Array, tuple], tuple], _: Callable, vector: Array) -> Array:
        return ravel_pytree(jax.lax.fori_loop(0, steps, step, unravel(vector)))[0]

    # JAX cannot transpose a loop of unknown length, and this is its way to be given a linear map with its transpose.
    # The first argument would only serve a second derivative.
    flat, unravel = ravel_pytree((start, effective, weights + 0j))
    maps = partial(through, forward), partial(through, backward)
    return end + unravel(jax.lax.custom_linear_solve(lambda same: same, change(flat), *maps))[0]


def downlink_digital(problem: Problem, tx: Beamformer, steps: Int[Array, ""] | None) -> Array:
    """The digital precoder that WMMSE found in so many steps, or zero-forcing with `None`, right to first order."""
    gains, weights = problem.user_gains, problem.weights
    if steps is None:
        return zero_forcing(gains, weights)
    if tx.analog is not None:
        basis = tiny.whitener(tx.analog)
        return matmul(basis, wmmse_precoder(matmul(matmul(gains, tx.analog), basis), weights, steps))
    if gains.shape[1] >= gains.shape[2]:
        return wmmse_precoder(gains, weights, steps)
    basis = tiny.orthonormal(adjoint(gains))
    return matmul(basis, wmmse_precoder(matmul(gains, basis), weights, steps))
