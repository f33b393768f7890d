"""The paper's random channel."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from jaxhbf.channel.arrays import AntennaArray
from jaxhbf.channel.assembly import assemble, tap_channel
from jaxhbf.channel.band import Band
from jaxhbf.channel.channel import Channel
from jaxhbf.channel.paths import random_paths
from jaxhbf.channel.pulse import tap_response
from jaxhbf.numerics import checks


def random_channel(
    key: PRNGKeyArray,
    band: Band,
    tx: AntennaArray,
    rx: AntennaArray | None = None,
    *,
    users: Any = None,
    paths: Any = 4,
    distance: Any = None,
    redraw_gains: bool = False,
) -> Channel:
    """A draw of the paper's channel: `tap_channel` of `random_paths`.

    Args:
        key: The source of randomness.
        band: The band.
        tx: The transmit array.
        rx: The receive array of a link.
        users: In place of `rx`, the number of single-antenna users of a downlink.
        paths: Paths per link or user.
        distance: Metres from each array to every scatterer, for spherical wavefronts.
        redraw_gains: Draw each gain anew on every subcarrier, as the authors' code does for a link.
            The paper has one gain per path.
    """
    if (rx is None) == (users is None):
        raise checks.InputError("Give either rx (an array, for one link) or users (a number, for a downlink).")
    drawn = random_paths(key, band, paths, users=users)
    if distance is not None:
        drawn = dataclasses.replace(drawn, tx_distance=distance, rx_distance=distance)
    if not redraw_gains:
        return tap_channel(drawn, band, tx, rx)
    response = tap_response(drawn.delay.ravel(), band) / math.sqrt(drawn.gain.shape[-1])
    gains = jax.random.normal(jax.random.fold_in(key, 1), response.shape, response.dtype)
    return assemble(gains * response, dataclasses.replace(drawn, gain=jnp.ones_like(drawn.gain)), band, tx, rx)
