"""The bound on every network without delays."""

import math
from typing import ClassVar

import jax
import numpy as np
from jaxtyping import Array, Complex, Float, PRNGKeyArray

from jaxhbf.hardware.architecture import Aperture, Architecture, Fit, Settings
from jaxhbf.hardware.feasibility.columns import flattened
from jaxhbf.hardware.phase import Phase
from jaxhbf.numerics import tiny
from jaxhbf.numerics.dense import matmul


class Ideal(Architecture):
    """Any complex analog matrix that is the same on all subcarriers, which no network without delays can beat.

    Its gap to `Digital` is what one matrix for the whole band costs, and a real network's gap to it is what that
    hardware costs. It has no power figure. Settings: `real` and `imaginary` (antenna, chain).

    Args:
        rf_chains: The number of RF chains.
    """

    name: ClassVar[str] = "ideal"
    lossless: ClassVar[bool] = True
    final_pull_share: ClassVar[float] = 0.0
    rule: ClassVar[str] = "any matrix that is the same on all subcarriers"
    has_power: ClassVar[bool] = False

    def initial(self, key: PRNGKeyArray, aperture: Aperture) -> Settings:
        real, imaginary = jax.random.normal(key, (2, aperture.antennas, aperture.chains))
        return {"real": real, "imaginary": imaginary}

    def analog(self, settings: Settings, aperture: Aperture) -> Complex[Array, "antenna chain"]:
        return jax.lax.complex(settings["real"], settings["imaginary"])

    def nearest(self, settings: Settings, aperture: Aperture) -> Settings:
        return settings

    def components(self, aperture: Aperture) -> dict[str, int]:
        return {}

    def move(self, settings: Settings, step: Settings, aperture: Aperture, hardness: Float[Array, ""]) -> Settings:
        # Only the span counts. Orthogonal columns of one length keep the rank, and keep a step's meaning.
        analog = self.analog(super().move(settings, step, aperture, hardness), aperture)
        analog = matmul(analog, tiny.whitener(analog)) * math.sqrt(2 * aperture.antennas)
        return {"real": analog.real, "imaginary": analog.imag}

    def contained(self) -> Architecture:
        # It contains every network without delays. The others fall short of ideal phase shifters.
        return Phase(self.rf_chains, bits=math.inf)

    def embed(self, analog: Complex[Array, "antenna chain"], settings: Settings, aperture: Aperture) -> Settings:
        return {"real": analog.real, "imaginary": analog.imag}

    def fit(self, analog: np.ndarray, aperture: Aperture) -> Fit:
        flat = flattened(analog) + 0j
        return {"real": np.real(flat), "imaginary": np.imag(flat)}, flat
