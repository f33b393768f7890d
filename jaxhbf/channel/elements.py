"""The patterns of antenna elements.

An element looks along its array's own +x. In a channel model the receiver stands out along +x, face to face with
the transmitter, so there its elements look along its own -x.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxhbf.numerics.dense import root


def _three_gpp(toward: Float[Array, "*shape 3"]) -> Float[Array, "*shape"]:
    """3GPP TR 38.901, Table 7.3-1: 8 dBi, 65 degrees wide in both planes, and at most 30 dB down."""
    ahead, across, up = jnp.moveaxis(toward, -1, 0)
    level = root(ahead**2 + across**2)
    azimuth, elevation = jnp.arctan2(across, jnp.where(level > 0, ahead, 1)), jnp.arctan2(up, level)
    return 8 - jnp.minimum(12 * (jnp.degrees(azimuth) ** 2 + jnp.degrees(elevation) ** 2) / 65**2, 30)


ELEMENTS: dict[str, Callable[[Array], Array] | None] = {"isotropic": None, "3gpp": _three_gpp}
"""Each element's gain in dBi toward a vector, with the boresight along +x."""


def amplitude(element: str, toward: Float[Array, "*shape 3"]) -> Float[Array, "*shape"]:
    """The root of the element's gain toward vectors of any length, with the boresight along +x."""
    pattern = ELEMENTS[element]
    return jnp.ones(toward.shape[:-1]) if pattern is None else 10 ** (pattern(toward) / 20)
