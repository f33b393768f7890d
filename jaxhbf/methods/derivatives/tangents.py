"""Giving a constant the derivative of another expression.

An expression here is *right to first order*: its derivative at the point in hand is the true one, and nothing is
promised further away. So each factorisation in it is a constant, and no NaN can come from differentiating one.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import equinox as eqx
import jax
from jaxtyping import Array, Inexact, PyTree

from jaxhbf.numerics.dense import abs2, divide
from jaxhbf.numerics.errors import InputError
from jaxhbf.numerics.factor import one_by_one


def held(tree: PyTree) -> PyTree:
    """`tree` as a constant."""
    arrays, rest = eqx.partition(tree, eqx.is_array)
    return eqx.combine(jax.lax.stop_gradient(arrays), rest)


def change(value: Inexact[Array, "*shape"]) -> Inexact[Array, "*shape"]:
    """Zero, with the derivative of `value`."""
    return value - jax.lax.stop_gradient(value)


def moving_phases(matrix: Array) -> dict[str, Array]:
    """The derivative of the entries' phases, which is zero where there is no phase."""
    return {"phases": divide((change(matrix) * held(matrix).conj()).imag, abs2(held(matrix)))}


def constant(function: Callable, *arguments: PyTree) -> PyTree:
    """`function(*arguments)` as a constant. Under `vmap` a CPU takes the batch in turn.

    `factor` needs that. It is also several times faster: together the members would leave the cache, and every loop
    would copy its state at each step and wait for its slowest member.
    """
    return one_by_one(function)(*held(arguments))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def without_derivative(reason: str, value: PyTree, watched: PyTree = None) -> PyTree:
    """`value`. Differentiating it, or `watched`, raises an error with this reason."""
    return value


@without_derivative.defjvp
def _refuse(reason: str, *_: Any) -> Any:
    raise InputError(reason)


@jax.custom_jvp
def tied(value: PyTree, live: PyTree) -> PyTree:
    """`value` to the last bit, with the derivatives of `live`."""
    return value


tied.defjvp(lambda primals, tangents: (tied(*primals), tangents[1]))


@jax.custom_jvp
def tied_once(value: PyTree, live: PyTree) -> PyTree:
    """`tied`, for a `live` that is right to first order only."""
    return value


@tied_once.defjvp
def _first_order(primals: tuple, tangents: tuple) -> tuple:
    reason = "A design has a first derivative only: for a second one, take differences of jax.grad."
    return without_derivative(reason, *primals), tangents[1]
