"""Channel models, one to a file."""

from jaxhbf.channel.assembly import ray_channel, tap_channel
from jaxhbf.channel.models.paper import random_channel

__all__ = ["random_channel", "ray_channel", "tap_channel"]
