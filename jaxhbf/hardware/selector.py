"""A switch that connects each antenna to exactly one of several inputs, and its relaxation.

Relaxed, an antenna's row holds the probabilities of its choices.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact, PRNGKeyArray

STEP_SCALE = 0.3
"""A full step would exceed a probability of one over the choices, and settle an antenna at once."""
CHARGE = 0.6
"""The share of the choices' variance that is charged. With all of it, an antenna would keep its first choice."""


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


def charged_gram(
    gram: Inexact[Array, "*subcarrier chain chain"], chance: Float[Array, "antenna chain"]
) -> Inexact[Array, "*subcarrier chain chain"]:
    """The Gram matrix of the mean analog matrix, moved toward the mean Gram matrix of random choices.

    That one is diagonal, as chains share no antenna. It makes an ascent end at single choices.
    """
    mean = jnp.broadcast_to(jnp.diag(chance.sum(0)), gram.shape)
    return gram + CHARGE * (mean - gram)
