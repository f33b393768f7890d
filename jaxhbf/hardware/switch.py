"""On/off switches."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxhbf.hardware.architecture import Aperture, Architecture, Fit, Settings, full_mesh
from jaxhbf.hardware.judge.columns import flattened, nearest_switches
from jaxhbf.numerics.dense import matmul


class Switch(Architecture):
    """A switch between every chain and every antenna. Settings: `switches` (antenna, chain), 0 or 1.

    Args:
        rf_chains: The number of RF chains.
    """

    name: ClassVar[str] = "switch"
    rule: ClassVar[str] = "each entry is 0 or 1, the same on all subcarriers"

    def initial(self, key: PRNGKeyArray, aperture: Aperture) -> Settings:
        return {"switches": jax.random.uniform(key, (aperture.antennas, aperture.chains))}

    def analog(self, settings: Settings, aperture: Aperture) -> Float[Array, "antenna chain"]:
        return settings["switches"]

    def nearest(self, settings: Settings, aperture: Aperture) -> Settings:
        return {"switches": jnp.round(jnp.clip(settings["switches"], 0, 1))}

    def components(self, aperture: Aperture) -> dict[str, int]:
        return full_mesh("switch", aperture)

    def alternatives(self, settings: Settings, aperture: Aperture) -> Settings:
        return {"switches": abs(settings["switches"][None] - jnp.eye(aperture.chains)[:, None])}

    def relaxed(
        self, settings: Settings, aperture: Aperture, hardness: Float[Array, ""]
    ) -> tuple[Float[Array, "antenna chain"], Array]:
        # The objective sees only the span, so a plain relaxation has no reason to end near bits.
        # Reading entries as probabilities and charging for part of their variance gives it one.
        # The share charged, a tenth at first and 0.7 at the end, was found by trial.
        chance = settings["switches"]
        variance = (chance * (1 - chance)).sum(0)
        return chance, matmul(chance.T, chance) + (0.1 + 0.6 * hardness) * jnp.diag(variance)

    def move(self, settings: Settings, step: Settings, aperture: Aperture, hardness: Float[Array, ""]) -> Settings:
        return {"switches": jnp.clip(settings["switches"] + step["switches"], 0, 1)}

    def fit(self, analog: np.ndarray, aperture: Aperture) -> Fit:
        switches = nearest_switches(flattened(analog))
        return {"switches": switches}, switches
