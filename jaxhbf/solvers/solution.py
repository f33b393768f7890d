"""What an iterative solver returns, and the loop that most of them share."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from jaxhbf.numerics.dense import select


class Solution(NamedTuple):
    """The best point found.

    Attributes:
        point: Where the solver ended.
        value: The objective there.
        steps: The number of steps taken.
        converged: False if the solver stopped at its step limit.
        history: The best value at the start and after each step; the last one repeats.
    """

    point: PyTree
    value: Array
    steps: Array
    converged: Array
    history: Array


def solution(point: PyTree, value: Array, steps: Array, converged: Array, history: Array) -> Solution:
    """A `Solution` whose history is filled in after the last step. A start with no value takes the first step's."""
    history = jnp.where(jnp.arange(len(history)) < steps, history, value)
    return Solution(point, value, steps, converged, jnp.where(history == -jnp.inf, history[1 % len(history)], history))


def improve(
    update: Callable[[PyTree], tuple[PyTree, Array]],
    start: PyTree,
    value: Any,
    *,
    steps: int,
    tolerance: float,
    done: Callable[[PyTree], Array] | None = None,
) -> Solution:
    """Repeat `update`, which gives a point and its value, until it gains less than `tolerance` of the value.

    An update that loses is not taken, so the value never falls. `done` is a further stopping rule, on the new point.
    """

    def step(state: Solution) -> Solution:
        point, value = update(state.point)
        gained = value - state.value > tolerance * abs(value)
        gained = gained if done is None else gained & ~done(point)
        history = state.history.at[state.steps].set(state.value)
        point, value = select(value >= state.value, (point, value), (state.point, state.value))
        return Solution(point, value, state.steps + 1, ~gained, history)

    first = Solution(start, jnp.asarray(value, float), jnp.array(0), jnp.array(False), jnp.zeros(steps + 1))
    return solution(*jax.lax.while_loop(lambda state: ~state.converged & (state.steps < steps), step, first))


def accelerate(
    update: Callable[[PyTree], tuple[PyTree, Array]],
    project: Callable[[PyTree], PyTree],
    start: PyTree,
    value: Any,
    *,
    steps: int,
    tolerance: float,
) -> Solution:
    """`improve` with Nesterov's momentum: each update starts `t / (t + 3)` of the last move further on.

    `project` makes that point feasible. An update that loses is not taken, and sets t back to zero. Gains
    are small while the momentum builds up, so it stops once a whole run from t = 0 has gained less than
    `tolerance` of the value for each of its steps.
    """

    def step(carry: tuple[Solution, PyTree, Array]) -> tuple[Solution, PyTree, Array]:
        state, before, run = carry
        ahead = jax.tree.map(lambda now, then: now + run / (run + 3) * (now - then), state.point, before)
        point, value = update(project(ahead))
        history = state.history.at[state.steps].set(state.value)
        gained = value - state.value > 0
        point, value = select(gained, (point, value), (state.point, state.value))
        slow = value - history[state.steps - run] <= tolerance * abs(value) * run
        return Solution(point, value, state.steps + 1, ~gained & slow, history), state.point, (run + 1) * gained

    first = Solution(start, jnp.asarray(value, float), jnp.array(0), jnp.array(False), jnp.zeros(steps + 1))
    last = jax.lax.while_loop(
        lambda carry: ~carry[0].converged & (carry[0].steps < steps), step, (first, start, jnp.array(0))
    )
    return solution(*last[0])
