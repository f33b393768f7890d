"""Projected gradient ascent on the unit box: the paper's Algorithm 1."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float

from jaxhbf.numerics.dense import normalise
from jaxhbf.numerics.types import Scalar
from jaxhbf.solvers.solution import Solution, solution

SUFFICIENT_INCREASE = 0.1
SHRINK = 0.3
MOST_BACKTRACKS = 12


class _State(NamedTuple):
    point: Array
    value: Array
    slope: Array
    backtracks: Array
    steps: Array
    converged: Array
    history: Array


def projected_ascent(
    objective: Callable[[Array], Array],
    start: Float[Array, "..."],
    *,
    gradient: Callable[[Array], Array] | None = None,
    steps: int = 300,
    tolerance: float = 1e-4,
    length: Scalar = 1.0,
) -> Solution:
    """Maximise `objective` over entries in [0, 1], by steps along the normalised gradient.

    Each step starts at `length` and shrinks by 0.3 until it gains a tenth of what the gradient
    predicts for the projected move. The paper asks for a tenth of the length, whatever the gradient,
    which can stall or never end. Here backtracking is bounded and the objective never falls.

    Args:
        objective: A scalar function of an array.
        start: The first point.
        gradient: The objective's gradient; autodiff by default.
        steps: The most steps.
        tolerance: Stop once a step gains less than this share of the value.
        length: The length of each step's first attempt.
    """

    def evaluate(point: Array) -> tuple[Array, Callable[[], Array]]:
        """The value, and the backward pass, which a rejected attempt never needs."""
        if gradient is not None:
            return objective(point), partial(gradient, point)
        value, backward = jax.vjp(objective, point)
        return value, lambda: backward(jnp.ones_like(value))[0]

    def attempt(state: _State) -> _State:
        direction = normalise(state.slope, tuple(range(start.ndim)))
        point: Any = optax.projections.projection_box(state.point + length * SHRINK**state.backtracks * direction, 0, 1)
        value, slope_there = evaluate(point)
        gain = value - state.value
        accepted = gain >= SUFFICIENT_INCREASE * jnp.vdot(state.slope, point - state.point, precision="highest")
        steps_taken = state.steps + accepted
        return _State(
            *jax.lax.cond(accepted, lambda: (point, value, slope_there()), lambda: state[:3]),
            backtracks=jnp.where(accepted, 0, state.backtracks + 1),
            steps=steps_taken,
            converged=jnp.where(accepted, gain <= tolerance * abs(value), state.backtracks >= MOST_BACKTRACKS),
            history=state.history.at[steps_taken].set(jnp.where(accepted, value, state.value)),
        )

    # The first attempt has no slope and nothing to beat, so it only evaluates the start. That way
    # the objective is compiled once.
    start = jnp.asarray(start, float)
    worst = jnp.array(-jnp.inf, start.dtype)
    first = _State(start, worst, 0 * start, jnp.array(0), jnp.array(-1), jnp.array(False), jnp.zeros(steps + 1))
    last = jax.lax.while_loop(lambda state: ~state.converged & (state.steps < steps), attempt, first)
    return solution(last.point, last.value, jnp.maximum(last.steps, 0), last.converged, last.history)
