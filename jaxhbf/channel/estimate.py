"""Imperfect knowledge of the channel."""

import dataclasses

import jax
from jaxtyping import PRNGKeyArray

from jaxhbf.channel.channel import Channel, as_channel
from jaxhbf.numerics import checks
from jaxhbf.numerics.dense import normalise, root
from jaxhbf.numerics.types import ComplexArray, Scalar


def noisy_estimate(key: PRNGKeyArray, channel: Channel | ComplexArray, error: Scalar) -> Channel:
    """`H + E`, with independent Gaussian errors. Design on this, and judge on `channel`.

    The estimate is dense and has full rank, so designs take longer, and it does not know the paths.

    Args:
        key: The source of the errors.
        channel: The true channel.
        error: The normalised mean squared error `E|E|^2 / mean|H|^2`, linear. In a downlink it is
            relative to each user's own gain.
    """
    checks.key(key)
    channel = as_channel(channel, factor=False)
    exact, axes = channel.dense().reshape(channel.shape[0], channel.user_count or 1, -1, channel.shape[2]), (0, 2, 3)
    norm = (normalise(exact, axes).conj() * exact).real.sum(axes, keepdims=True)
    error = checks.scalar("error", error, least=0)
    level = root(error) * norm * (norm.size / exact.size) ** 0.5
    noise = jax.random.normal(key, exact.shape, exact.dtype)
    return dataclasses.replace(channel, left=None, right=(exact + level * noise).reshape(channel.shape), paths=None)
