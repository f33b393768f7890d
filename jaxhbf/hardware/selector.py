"""A switch that connects each antenna to exactly one of several inputs, and its relaxation.

Relaxed, an antenna's row holds the probabilities of its choices.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

STEP_SCALE = 0.3
"""A full step would exceed a probability of one over the choices, and settle an antenna at once."""


def shares(connections: Float[Array, "antenna *choice"]) -> Float[Array, "antenna *choice"]:
    """Each antenna's row, scaled to sum to one."""
    return connections / connections.sum(tuple(range(1, connections.ndim)), keepdims=True)


def random_shares(key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
    """Probabilities close to uniform."""
    return shares(1 + jax.random.uniform(key, shape))


def moved(connections: Float[Array, "*shape"], step: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """A step, sized for radians, that keeps the rows probabilities."""
    return shares(jnp.maximum(connections + STEP_SCALE * step, 1e-6))


def likeliest(connections: Float[Array, "antenna *choice"]) -> Float[Array, "antenna *choice"]:
    """One for each antenna's largest entry, and zero elsewhere."""
    flat = connections.reshape(len(connections), -1)
    return jax.nn.one_hot(flat.argmax(1), flat.shape[1]).reshape(connections.shape)


def every_choice(connections: Float[Array, "antenna *choice"]) -> Float[Array, "alternative antenna *choice"]:
    """For each choice, the connections with every antenna on it."""
    choices = connections[0].size
    return jnp.broadcast_to(jnp.eye(choices).reshape(choices, 1, *connections.shape[1:]), (choices, *connections.shape))


def expected_gram(chance: Float[Array, "antenna chain"]) -> Float[Array, "chain chain"]:
    """The mean Gram matrix. Chains share no antenna, so it is diagonal."""
    return jnp.diag(chance.sum(0))
