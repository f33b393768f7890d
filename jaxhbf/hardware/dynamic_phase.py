"""Dynamic sub-arrays of phase shifters."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, PRNGKeyArray

from jaxhbf.hardware import selector
from jaxhbf.hardware.architecture import Aperture, Architecture, Fit, Settings
from jaxhbf.hardware.feasibility.columns import flattened, nearest_phases, strongest_chains
from jaxhbf.hardware.phase import WithShifters
from jaxhbf.hardware.subarrays import SubarrayPhase
from jaxhbf.numerics.dense import adjoint, matmul, phasor
from jaxhbf.numerics.turns import quick_phasor


class DynamicPhase(WithShifters):
    """Each antenna has one phase shifter, and a switch that connects it to one chain.

    Settings: `connections` (antenna, chain), with a single 1 in each row, and `phases`
    (antenna, chain), with the shifter's phase in radians at that place and zero elsewhere.

    Args:
        rf_chains: The number of RF chains.
        bits: The shifters' resolution, or `math.inf` for ideal ones.
    """

    name: ClassVar[str] = "dynamic-phase"
    lossless: ClassVar[bool] = True
    rule: ClassVar[str] = (
        "each antenna has one entry, of modulus 1 and with a phase on the shifters' grid, the same on all subcarriers"
    )

    def initial(self, key: PRNGKeyArray, aperture: Aperture) -> Settings:
        share_key, phase_key = jax.random.split(key)
        phases = self.random_phases(phase_key, aperture)
        return {"connections": selector.random_shares(share_key, phases.shape), "phases": phases}

    def analog(self, settings: Settings, aperture: Aperture) -> Complex[Array, "antenna chain"]:
        return settings["connections"] * phasor(settings["phases"])

    def nearest(self, settings: Settings, aperture: Aperture) -> Settings:
        connections = selector.likeliest(settings["connections"])
        return {"connections": connections, "phases": connections * self.quantise(settings["phases"])}

    def components(self, aperture: Aperture) -> dict[str, int]:
        return {"switch": aperture.antennas, "phase_shifter": aperture.antennas, "splitter": aperture.chains}

    def alternatives(self, settings: Settings, aperture: Aperture) -> Settings:
        # Every chain, at each half or quarter turn from the present phase.
        turns = 2 if self.bits == 1 else 4
        offsets = jnp.tile(jnp.arange(turns) * (2 * jnp.pi / turns), aperture.chains)
        phases = self.quantise(settings["phases"].sum(1)[None] + offsets[:, None])
        connections = jnp.repeat(selector.every_choice(settings["connections"]), turns, axis=0)
        return {"connections": connections, "phases": connections * phases[..., None]}

    def relaxed(
        self, settings: Settings, aperture: Aperture, hardness: Float[Array, ""]
    ) -> tuple[Complex[Array, "antenna chain"], Array]:
        chance = selector.shares(settings["connections"])
        mean = chance * quick_phasor(self.hardened(settings["phases"], hardness))
        return mean, selector.charged_gram(matmul(adjoint(mean), mean), chance)

    def move(self, settings: Settings, step: Settings, aperture: Aperture, hardness: Float[Array, ""]) -> Settings:
        connections = selector.moved(settings["connections"], step["connections"])
        return {"connections": connections, "phases": settings["phases"] + step["phases"]}

    def contained(self) -> Architecture:
        return SubarrayPhase(self.rf_chains, bits=self.bits)

    def embed(self, analog: Complex[Array, "antenna chain"], settings: Settings, aperture: Aperture) -> Settings:
        return {"connections": (analog != 0).astype(float), "phases": settings["phases"]}

    def fit(self, analog: np.ndarray, aperture: Aperture) -> Fit:
        connections = strongest_chains(analog)
        phases = connections * nearest_phases(connections * flattened(analog), self.bits)
        return {"connections": connections, "phases": phases}, connections * np.exp(1j * phases)
