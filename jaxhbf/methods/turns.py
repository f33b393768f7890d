"""A loop in which two ends take turns, arranged so that as few copies of a pass as possible are compiled."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree


def take_turns(
    one_pass: Callable[..., tuple[Any, PyTree]], first: Any, passes: int, *, alike: bool, first_differs: bool
) -> tuple[Any, PyTree]:
    """`jax.lax.scan(one_pass, first, jnp.arange(passes))`, for an even number of passes whose shapes may differ.

    Args:
        one_pass: From (state, index, transmit) to (state, output). `transmit` is left out where both ends share it.
        first: The first state.
        passes: How many.
        alike: Whether both ends have the same shapes and the same code.
        first_differs: Whether the first state has other shapes than the later ones.
    """

    def one_round(state: Any, indices: Array) -> tuple[Any, PyTree]:
        state, sent = one_pass(state, indices[0], True)
        state, received = one_pass(state, indices[1], False)
        # A fully digital end has no solver, and reports no steps.
        sent = jax.tree.map(jnp.zeros_like, received) if sent is None else sent
        received = jax.tree.map(jnp.zeros_like, sent) if received is None else received
        return state, jax.tree.map(lambda *parts: jnp.stack(parts), sent, received)

    if first_differs and passes == 2:
        return one_round(first, jnp.arange(2))
    if first_differs:
        assert alike, "the shapes change after the first pass"
        state, output = one_pass(first, jnp.array(0), True)
        state, later = jax.lax.scan(one_pass, state, jnp.arange(1, passes))
        return state, jax.tree.map(lambda one, rest: jnp.concatenate([one[None], rest]), output, later)
    if alike:
        return jax.lax.scan(one_pass, first, jnp.arange(passes))
    state, outputs = jax.lax.scan(one_round, first, jnp.arange(passes).reshape(-1, 2))
    return state, jax.tree.map(lambda part: part.reshape(passes, *part.shape[2:]), outputs)
