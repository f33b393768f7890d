"""Gradient ascent on any architecture's relaxed settings, which harden as it goes."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array

from jaxhbf.hardware.architecture import Aperture, Architecture, Settings
from jaxhbf.kernels.objective import Objective
from jaxhbf.numerics.fence import fence

BATCH = 32
"""The fewest subcarriers that one step looks at."""
MOST_BATCHES = 4
STEP_SIZE = 0.6


def anneal(
    architecture: Architecture,
    aperture: Aperture,
    objective: Objective,
    start: Settings,
    steps: Array,
    harden: Array,
) -> tuple[Settings, Array]:
    """Adam for `steps` steps. Gives the settings, and the objective over the last pass of the band.

    Each step sees every second, third or fourth subcarrier, in turn: neighbours say almost the same.
    If `harden` is true the hardness rises from 0 to 1 and the step size falls.
    """
    subcarriers = len(objective.planes.by_subcarrier)
    batches = min(max(subcarriers // BATCH, 1), MOST_BATCHES)
    indices = (np.arange(batches)[:, None] + batches * np.arange(-(-subcarriers // batches))[None]) % subcarriers
    objectives = jax.vmap(objective.subset)(jnp.asarray(indices))
    optimiser = optax.scale_by_adam(b1=0.8, b2=0.99, eps=1e-12)

    def step(index: Array, state: tuple) -> tuple:
        settings, moments, values = state
        batch = index % batches
        part = aperture
        if aperture.frequencies is not None:
            part = dataclasses.replace(aperture, frequencies=aperture.frequencies[indices][batch])
        progress = jnp.where(harden, (index + 1) / steps, 0.0)
        hardness = jnp.minimum(1.25 * progress, 1)

        def value_of(settings: Settings) -> Array:
            return jax.tree.map(lambda leaf: leaf[batch], objectives)(*architecture.relaxed(settings, part, hardness))

        value, slope = jax.value_and_grad(value_of)(settings)
        direction, moments = optimiser.update(fence(jax.tree.map(jnp.nan_to_num, slope)), moments)
        move = optax.tree.scale(STEP_SIZE * (1 - 0.7 * progress), direction)
        return architecture.move(settings, move, aperture, hardness), moments, values.at[batch].set(value)

    settings, _, values = jax.lax.fori_loop(0, steps, step, (start, optimiser.init(start), jnp.zeros(batches)))
    return settings, values.mean()
