"""On/off switches."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxhbf.hardware.architecture import Aperture, Fit, Settings
from jaxhbf.hardware.feasibility.columns import flattened, nearest_switches
from jaxhbf.hardware.wiring import Wired
from jaxhbf.numerics.dense import matmul


class SwitchNetwork(Wired):
    """An on/off switch on each wire."""

    rule: ClassVar[str] = "each entry is 0 or 1, the same on all subcarriers"
    final_pull_share: ClassVar[float] = 0.0

    def initial(self, key: PRNGKeyArray, aperture: Aperture) -> Settings:
        return {"switches": jax.random.uniform(key, (aperture.antennas, aperture.chains))}

    def analog(self, settings: Settings, aperture: Aperture) -> Float[Array, "antenna chain"]:
        return self.wired(settings["switches"], aperture)

    def nearest(self, settings: Settings, aperture: Aperture) -> Settings:
        return {"switches": self.wired(jnp.round(jnp.clip(settings["switches"], 0, 1)), aperture)}

    def components(self, aperture: Aperture) -> dict[str, int]:
        return self.bill("switch", aperture)

    def alternatives(self, settings: Settings, aperture: Aperture) -> Settings:
        return {"switches": abs(settings["switches"][None] - self.each_wire(aperture))}

    def relaxed(
        self, settings: Settings, aperture: Aperture, hardness: Float[Array, ""]
    ) -> tuple[Float[Array, "antenna chain"], Array]:
        # The objective sees only the span, so a plain relaxation has no reason to end near bits.
        # Reading entries as probabilities and charging for part of their variance gives it one.
        # The share charged, a tenth at first and 0.7 at the end, was found by trial.
        chance = self.analog(settings, aperture)
        variance = (chance * (1 - chance)).sum(0)
        return chance, matmul(chance.T, chance) + (0.1 + 0.6 * hardness) * jnp.diag(variance)

    def move(self, settings: Settings, step: Settings, aperture: Aperture, hardness: Float[Array, ""]) -> Settings:
        return {"switches": jnp.clip(settings["switches"] + step["switches"], 0, 1)}

    def fit(self, analog: np.ndarray, aperture: Aperture) -> Fit:
        switches = nearest_switches(self.wired(flattened(analog), aperture))
        return {"switches": switches}, switches


class Switch(SwitchNetwork):
    """A switch between every chain and every antenna. Settings: `switches` (antenna, chain), 0 or 1.

    Args:
        rf_chains: The number of RF chains.
    """

    name: ClassVar[str] = "switch"
