"""Phase shifters."""

import math
import numbers
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float, PRNGKeyArray

from jaxhbf.hardware.architecture import Aperture, Architecture, Fit, Settings, harden
from jaxhbf.hardware.feasibility.columns import flattened, nearest_phases
from jaxhbf.hardware.wiring import Wired
from jaxhbf.numerics import checks
from jaxhbf.numerics.dense import phasor
from jaxhbf.numerics.turns import quick_phasor

MOST_BITS = 16


class WithShifters(Architecture):
    """What the architectures with phase shifters share: their resolution."""

    bits: float | int = eqx.field(static=True, default=2, kw_only=True)

    def __check_init__(self) -> None:
        if not isinstance(self.bits, numbers.Real) or self.bits not in (*range(1, MOST_BITS + 1), math.inf):
            raise checks.InputError(
                f"bits must be a whole number from 1 to {MOST_BITS}, or math.inf for ideal phases, not {self.bits!r}."
            )

    @property
    def phase_step(self) -> float:
        """The smallest change of phase, or a quarter turn where phases are ideal."""
        return math.pi / 2 if self.bits == math.inf else 2 * math.pi / 2**self.bits

    notch = phase_step
    """Its name in release 0.2."""

    def quantise(self, phases: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """The nearest phases that the shifters can take, in [0, 2 pi)."""
        if self.bits == math.inf:
            wrapped = phases % (2 * math.pi)
            return jnp.where(wrapped < 2 * math.pi, wrapped, 0)
        return jnp.round(phases / self.phase_step) % 2**self.bits * self.phase_step

    def hardened(self, phases: Float[Array, "*shape"], hardness: Float[Array, ""]) -> Float[Array, "*shape"]:
        """`phases`, moved `hardness` of the way to the nearest feasible ones."""
        if self.bits == math.inf:
            return phases
        return harden(phases, jnp.round(phases / self.phase_step) * self.phase_step, hardness)

    def toward_nearest(self, settings: Settings, aperture: Aperture, share: Float[Array, ""]) -> Settings:
        if not type(self).nearest.__module__.startswith("jaxhbf."):  # A user's subclass may have another grid.
            return super().toward_nearest(settings, aperture, share)
        return settings | {"phases": self.hardened(settings["phases"], share)}

    def random_phases(self, key: PRNGKeyArray, aperture: Aperture) -> Float[Array, "antenna chain"]:
        """A uniform phase for every antenna and chain."""
        return jax.random.uniform(key, (aperture.antennas, aperture.chains), maxval=2 * math.pi)

    def turned(
        self, phases: Float[Array, "antenna chain"], wires: Bool[np.ndarray, "wire _ chain"]
    ) -> Float[Array, "alternative antenna chain"]:
        """`phases` with those on each of the `wires` in turn a notch up or down."""
        notches = self.phase_step * jnp.asarray(wires, float)
        if self.bits > 1:
            notches = jnp.concatenate([notches, -notches])
        return self.quantise(phases[None] + notches)


class PhaseNetwork(WithShifters, Wired):
    """A phase shifter on each wire."""

    rule: ClassVar[str] = "each entry has modulus 1 and a phase on the shifters' grid, the same on all subcarriers"

    def initial(self, key: PRNGKeyArray, aperture: Aperture) -> Settings:
        return {"phases": self.random_phases(key, aperture)}

    def analog(self, settings: Settings, aperture: Aperture) -> Complex[Array, "antenna chain"]:
        return self.wired(phasor(settings["phases"]), aperture)

    def nearest(self, settings: Settings, aperture: Aperture) -> Settings:
        return {"phases": self.wired(self.quantise(settings["phases"]), aperture)}

    def components(self, aperture: Aperture) -> dict[str, int]:
        return self.bill("phase_shifter", aperture)

    def alternatives(self, settings: Settings, aperture: Aperture) -> Settings:
        return {"phases": self.turned(settings["phases"], self.each_wire(aperture))}

    def relaxed(
        self, settings: Settings, aperture: Aperture, hardness: Float[Array, ""]
    ) -> tuple[Complex[Array, "antenna chain"], None]:
        return self.wired(quick_phasor(self.hardened(settings["phases"], hardness)), aperture), None

    def fit(self, analog: np.ndarray, aperture: Aperture) -> Fit:
        phases = self.wired(nearest_phases(self.wired(flattened(analog), aperture), self.bits), aperture)
        return {"phases": phases}, self.wired(np.exp(1j * phases), aperture)


class Phase(PhaseNetwork):
    """A phase shifter between every chain and every antenna. Settings: `phases` (antenna, chain), radians.

    Args:
        rf_chains: The number of RF chains.
        bits: The shifters' resolution, or `math.inf` for ideal ones.
    """

    name: ClassVar[str] = "phase"
