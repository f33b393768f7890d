"""Tabu search over bits: the loop of the paper's Algorithm 2."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol, runtime_checkable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxhbf.solvers.solution import Solution, solution


@runtime_checkable
class Neighbourhood(Protocol):
    """A pytree that scores the neighbours of the present bits."""

    def scores(self, bits: Any, entries: Any, /) -> tuple[Array, Array]:
        """The value now, and after flipping each flat index (`None` for all): minus infinity if not allowed."""
        ...

    def flipped(self, bits: Any, entry: Any, /) -> "Neighbourhood":
        """The neighbourhood once `entry` of `bits` has flipped."""
        ...


class _TabuList(NamedTuple):
    """The last candidates visited, and how each differs from the present one.

    A listed candidate is a neighbour when it differs in one entry, and then the exclusive or of the
    differing indices is that entry. So the tabu test never compares whole candidates.
    """

    candidates: Array
    distance: Array
    differing: Array

    def forbidden(self) -> Bool[Array, " entry"]:
        """The flips that lead to a listed candidate. They are few, and a scatter would go through the whole list."""
        entries = jnp.arange(self.candidates.shape[1])

        def mark_last(state: tuple[Array, Array]) -> tuple[Array, Array]:
            marked, left = state
            return marked | (entries == left.max()), jnp.where(left == left.max(), -1, left)

        first = jnp.zeros(len(entries), bool), jnp.where(self.distance == 1, self.differing, -1)
        return jax.lax.while_loop(lambda state: state[1].max() >= 0, mark_last, first)[0]

    def leave(self, bits: Array, entry: Array, slot: Array) -> "_TabuList":
        """List `bits`, which the search now leaves by flipping `entry`."""
        candidates = self.candidates.at[slot].set(bits > 0)
        agreed = candidates[:, entry] == (bits[entry] > 0)
        distance = self.distance.at[slot].set(0) + jnp.where(agreed, 1, -1)
        return _TabuList(candidates, distance, self.differing.at[slot].set(0) ^ entry)


class _State(NamedTuple):
    bits: Array
    best: Array
    best_value: Array
    steps: Array
    idle: Array
    stuck: Array
    tabu: _TabuList
    history: Array


class Shortlist(NamedTuple):
    """Between two refreshes, only the rows of the bits that had the best flips are searched.

    Attributes:
        rows: Their number.
        among: From a fresh neighbourhood, all bits and some rows, to the neighbourhood of those rows alone.
    """

    rows: int
    among: Callable[[Any, Array, Array], Neighbourhood]


def tabu_search(
    around: Callable[[Array], Neighbourhood],
    start: Float[Array, "*shape"],
    free: Bool[Array, "*shape"],
    key: PRNGKeyArray,
    *,
    neighbors: int | None = None,
    steps: int = 200,
    patience: int = 10,
    memory: int = 200,
    refresh: int = 1,
    shortlist: Shortlist | None = None,
) -> Solution:
    """Move to the best neighbour that is not on the tabu list, and return the best bits seen.

    Args:
        around: Gives the neighbourhood of some bits.
        start: The first candidate, of zeros and ones.
        free: The entries that may flip.
        key: For sampling neighbours.
        neighbors: Score only this many, drawn anew at each step; all by default.
        steps: The most moves.
        patience: Stop after this many moves without a new best.
        memory: The length of the tabu list.
        refresh: The moves after which the neighbourhood is made anew, which ends its rounding errors.
        shortlist: Score all neighbours only at each refresh. It takes the place of `neighbors`.
    """
    size = start.size

    def step(rows: Array | None, carry: tuple[_State, Neighbourhood]) -> tuple[_State, Neighbourhood]:
        state, near = carry
        bits = state.bits.reshape(start.shape)
        allowed = free.ravel() & ~state.tabu.forbidden()
        if rows is not None:
            bits, entries = bits[rows], (rows[:, None] * bits.shape[1] + jnp.arange(bits.shape[1])[None]).ravel()
            (value, scores), allowed = near.scores(bits, None), allowed[entries]
        elif neighbors is None or neighbors >= size:
            entries = jnp.arange(size)
            value, scores = near.scores(bits, None)
        else:
            lots = jax.random.uniform(jax.random.fold_in(key, state.steps), (size,))
            entries = jax.lax.top_k(jnp.where(allowed, lots, -1), neighbors)[1].astype(int)
            value, scores = near.scores(bits, entries)
            allowed = allowed[entries]
        scores = jnp.where(allowed & ~jnp.isnan(scores), scores, -jnp.inf)
        choice = scores.argmax()
        entry = entries[choice]
        better = value > state.best_value
        best_value = jnp.where(better, value, state.best_value)
        return _State(
            bits=state.bits.at[entry].set(1 - state.bits[entry]),
            best=jnp.where(better, state.bits, state.best),
            best_value=best_value,
            steps=state.steps + 1,
            idle=jnp.where(better, 0, state.idle + 1),
            stuck=scores[choice] == -jnp.inf,
            tabu=state.tabu.leave(state.bits, entry, (state.steps + 1) % memory),
            history=state.history.at[state.steps + 1].set(best_value),
        ), near.flipped(bits, entry if rows is None else choice)

    def converged(state: _State) -> Array:
        return state.stuck | (state.idle >= patience)

    def goes_on(state: _State) -> Array:
        return ~converged(state) & (state.steps < steps)

    def afresh(state: _State) -> _State:
        bits, until, rows = state.bits.reshape(start.shape), state.steps + refresh, None
        near = around(bits)
        if shortlist is not None:
            # A tabu flip counts here, as it may be allowed again after the next move.
            scores = jnp.where(
                free, jnp.nan_to_num(near.scores(bits, None)[1], nan=-jnp.inf).reshape(bits.shape), -jnp.inf
            )
            rows = jax.lax.top_k(scores.max(1), shortlist.rows)[1].astype(int)
            near = shortlist.among(near, bits, rows)
        return jax.lax.while_loop(
            lambda carry: goes_on(carry[0]) & (carry[0].steps < until), partial(step, rows), (state, near)
        )[0]

    out_of_reach = jnp.full(memory, size + steps + 3)
    tabu = _TabuList(jnp.zeros((memory, size), bool), out_of_reach, jnp.zeros(memory, int))
    bits, worst = start.ravel(), jnp.array(-jnp.inf, start.dtype)
    first = _State(bits, bits, worst, jnp.array(-1), jnp.array(0), jnp.array(False), tabu, jnp.zeros(steps + 1))
    last = jax.lax.while_loop(goes_on, afresh, first)
    return solution(last.best.reshape(start.shape), last.best_value, last.steps, converged(last), last.history)
