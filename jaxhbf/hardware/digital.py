"""A fully digital array."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxhbf.hardware.architecture import Aperture, Architecture, Fit, Settings


class Digital(Architecture):
    """An RF chain for every antenna, and no analog network.

    Args:
        rf_chains: Only the default number of streams.
    """

    name: ClassVar[str] = "digital"
    lossless: ClassVar[bool] = True
    rule: ClassVar[str] = "any matrix"

    def initial(self, key: PRNGKeyArray, aperture: Aperture) -> Settings:
        return {}

    def analog(self, settings: Settings, aperture: Aperture) -> Float[Array, "antenna antenna"]:
        return jnp.eye(aperture.antennas)

    def nearest(self, settings: Settings, aperture: Aperture) -> Settings:
        return {}

    def components(self, aperture: Aperture) -> dict[str, int]:
        return {}

    def fit(self, analog: np.ndarray, aperture: Aperture) -> Fit:
        return {}, analog
