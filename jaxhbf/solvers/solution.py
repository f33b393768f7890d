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

    point: Any
    value: Array
    steps: Array
    converged: Array
    history: Array


def solution(point: PyTree, value: Array, steps: Array, converged: Array, history: Array) -> Solution:
    """A `Solution` whose history is filled in after the last step."""
    return Solution(point, value, steps, converged, jnp.where(jnp.arange(len(history)) < steps, history, value))


def improve(
    update: Callable[[PyTree], tuple[PyTree, Array]],
    start: PyTree,
    value: Any,
    *,
    steps: int,
    tolerance: float,
) -> Solution:
    """Repeat `update`, which gives a point and its value, until it gains less than `tolerance` of the value.

    An update that loses is not taken, so the value never falls.
    """

    def step(state: Solution) -> Solution:
        point, value = update(state.point)
        gained = value - state.value > tolerance * abs(value)
        history = state.history.at[state.steps].set(state.value)
        point, value = select(value >= state.value, (point, value), (state.point, state.value))
        return Solution(point, value, state.steps + 1, ~gained, history)

    first = Solution(start, jnp.asarray(value, float), jnp.array(0), jnp.array(False), jnp.zeros(steps + 1))
    return solution(*jax.lax.while_loop(lambda state: ~state.converged & (state.steps < steps), step, first))
