"""Gradient ascent on any architecture's relaxed settings, which harden as it goes, and on the streams' powers."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float

from jaxhbf.hardware.architecture import Aperture, Architecture, Settings
from jaxhbf.kernels.analog_rate import AnalogRate
from jaxhbf.numerics.dense import divide
from jaxhbf.numerics.fence import fence
from jaxhbf.solvers.solution import Solution, solution

BATCH = 32
"""The fewest subcarriers that one step looks at."""
MOST_BATCHES = 4
STEP_SIZE = 0.6
LEAST_POWER = 1e-3
"""A stream that is switched off keeps this share of the power, so that it has a gradient and can come back."""
MOST_POWER_FACTOR = 3.0
"""The most by which one step multiplies or divides a stream's power."""


class Point(NamedTuple):
    """Analog settings, and the share of the power (subcarrier, row) that each row of the objective gets."""

    settings: Settings
    powers: Array


def _shared_anew(powers: Float[Array, "row k"], slope: Float[Array, "row k"]) -> Float[Array, "row k"]:
    """A multiplicative step toward equal marginal rates, from the `slope` of the rate in each row's amplitude."""
    earned = slope * jnp.sqrt(powers)
    marginal = divide(earned / powers, earned.sum(0, keepdims=True))
    powers = jnp.maximum(powers * jnp.clip(marginal, 1 / MOST_POWER_FACTOR, MOST_POWER_FACTOR), LEAST_POWER)
    return powers / powers.sum(0, keepdims=True)


def anneal(
    architecture: Architecture,
    aperture: Aperture,
    objective: AnalogRate,
    start: Point,
    steps: Array,
    harden: Array,
    most_steps: int,
) -> Solution:
    """Adam for `steps` steps. The value, at each step and at the end, is the mean over the last pass of the band.

    Each step sees every second, third or fourth subcarrier, in turn: neighbours say almost the same.
    If `harden` is true the hardness rises from 0 to 1 and the step size falls. Otherwise the start may be random,
    and the powers wait for a quarter of the steps, until beams have formed.
    """
    subcarriers = len(objective.planes.by_subcarrier)
    batches = min(max(subcarriers // BATCH, 1), MOST_BATCHES)
    indices = (np.arange(batches)[:, None] + batches * np.arange(-(-subcarriers // batches))[None]) % subcarriers
    objectives = jax.vmap(objective.subset)(jnp.asarray(indices))
    optimiser = optax.scale_by_adam(b1=0.8, b2=0.99, eps=1e-12)

    def step(index: Array, state: tuple) -> tuple:
        settings, powers, moments, values, history = state
        batch = index % batches
        part = aperture
        if aperture.frequencies is not None:
            part = dataclasses.replace(aperture, frequencies=aperture.frequencies[indices][batch])
        progress = jnp.where(harden, (index + 1) / steps, 0.0)
        hardness = jnp.minimum(1.25 * progress, 1)

        def value_of(settings: Settings, amplitudes: Array) -> Array:
            on_batch = jax.tree.map(lambda leaf: leaf[batch], objectives)
            return on_batch(*architecture.relaxed(settings, part, hardness), amplitudes)

        value, slopes = jax.value_and_grad(value_of, (0, 1))(settings, fence(jnp.sqrt(powers[batch])))
        slope, by_amplitude = fence(jax.tree.map(jnp.nan_to_num, slopes))
        direction, moments = optimiser.update(slope, moments)
        move = optax.tree.scale(STEP_SIZE * (1 - 0.7 * progress), direction)
        shared = jnp.where(harden | (4 * index >= steps), _shared_anew(powers[batch], by_amplitude), powers[batch])
        settings = architecture.move(settings, move, aperture, hardness)
        values = values.at[batch].set(value)
        history = history.at[index].set(values.sum() / jnp.minimum(index + 1, batches))
        return settings, powers.at[batch].set(shared), moments, values, history

    powers = jnp.maximum(start.powers, LEAST_POWER)[indices].swapaxes(1, 2)
    first = start.settings, powers, optimiser.init(start.settings), jnp.zeros(batches), jnp.zeros(most_steps + 1)
    settings, powers, _, values, history = jax.lax.fori_loop(0, steps, step, first)
    in_order = powers.transpose(2, 0, 1).reshape(-1, powers.shape[1])[:subcarriers]
    return solution(Point(settings, in_order), values.mean(), steps, jnp.array(True), history)
