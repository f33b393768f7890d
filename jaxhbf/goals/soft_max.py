"""A smooth stand-in for the largest of some values, which becomes exact as its weights are learnt.

This is the exponential method of multipliers. The weights move to the values that are largest, and at its fixed point
the gradient is that of the Lagrangian. So it needs no extreme sharpness, which would make an ascent zigzag.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

SHARPNESS = 5.0
"""For values that are logarithms."""
LEARNING_RATE = 0.1
LEAST_LOG_WEIGHT = -8.0
"""A value that has stopped being the largest can soon become so again."""


def soft_max(
    values: Float[Array, " n"], log_weights: Float[Array, " n"]
) -> tuple[Float[Array, ""], Float[Array, " n"]]:
    """The soft maximum, and the logarithms of the weights for the next step. Those start at zero."""
    largest = jax.nn.logsumexp(jax.nn.log_softmax(log_weights) + SHARPNESS * values) / SHARPNESS
    moved = log_weights + LEARNING_RATE * jnp.clip(SHARPNESS * jax.lax.stop_gradient(values - largest), -1, 1)
    return largest, jnp.maximum(moved - moved.max(), LEAST_LOG_WEIGHT)
