"""Phase shifters behind tunable delays."""

import math
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, PRNGKeyArray

from jaxhbf.hardware.architecture import Aperture, Fit, Settings, Tapped, full_mesh
from jaxhbf.hardware.delays import WithDelays, by_chain, delay_response, host_frequencies, timing
from jaxhbf.hardware.judge.lines import host_response, nearest_tunable
from jaxhbf.hardware.phase import WithShifters
from jaxhbf.numerics.dense import divide, einsum, phasor
from jaxhbf.numerics.fence import fence


class DelayPhase(WithDelays, WithShifters):
    """`Phase`, with each chain feeding `delays` runs of neighbouring antennas through a delay each.

    Settings: `phases` (antenna, chain) in radians and `delays` (delay, chain) in seconds. Antenna n
    sits behind delay `n * delays // antennas`, so the runs differ in length by at most one.

    Args:
        rf_chains: The number of RF chains.
        bits: The shifters' resolution, or `math.inf` for ideal ones.
        delays: Tunable delays per chain.
        max_delay: The longest delay in seconds; by default a wave's time to cross the array.
    """

    name: ClassVar[str] = "delay-phase"
    rule: ClassVar[str] = (
        "each entry is exp(j phase - j 2 pi f delay), with the phase on the shifters' grid, "
        "and one delay within the range for each run of neighbouring antennas"
    )

    def line_of(self, aperture: Aperture) -> np.ndarray:
        """For each antenna, the index of its delay."""
        return np.arange(aperture.antennas) * self.lines(aperture) // aperture.antennas

    def _spread(self, values: Array, aperture: Aperture) -> Array:
        """From (..., delay, chain) to (..., antenna, chain)."""
        each, rest = divmod(aperture.antennas, self.lines(aperture))
        # A plain repeat is much cheaper than a gather.
        return values[..., self.line_of(aperture), :] if rest else jnp.repeat(values, each, axis=-2)

    def initial(self, key: PRNGKeyArray, aperture: Aperture) -> Settings:
        middle = jnp.full((self.lines(aperture), aperture.chains), self.longest(aperture) / 2)
        return {"phases": self.random_phases(key, aperture), "delays": middle}

    def analog(self, settings: Settings, aperture: Aperture) -> Complex[Array, "subcarrier antenna chain"]:
        response = delay_response(settings["delays"], timing(aperture)[1])
        shifts, response = fence((phasor(settings["phases"]), response))
        return shifts[None] * self._spread(response, aperture)

    def nearest(self, settings: Settings, aperture: Aperture) -> Settings:
        delays = jnp.clip(settings["delays"], 0, self.longest(aperture))
        return {"phases": self.quantise(settings["phases"]), "delays": delays}

    def components(self, aperture: Aperture) -> dict[str, int]:
        lines = aperture.chains * self.lines(aperture)
        return full_mesh("phase_shifter", aperture) | {"delay": lines, "splitter": aperture.chains + lines}

    def alternatives(self, settings: Settings, aperture: Aperture) -> Settings:
        return {"phases": self.turned(settings["phases"])}

    def relaxed(self, settings: Settings, aperture: Aperture, hardness: Float[Array, ""]) -> tuple[Tapped, Array]:
        # A delay turns the carrier far faster than it tilts the band. `move` undoes that turn with
        # the shifters, so the gradient here is that of the tilt alone.
        carrier, frequencies, _ = timing(aperture)
        turn = phasor(-2 * math.pi * carrier * jax.lax.stop_gradient(settings["delays"]))
        response = fence(turn[None] * delay_response(settings["delays"], frequencies - carrier))
        shifts = fence(phasor(self.hardened(settings["phases"], hardness)))
        flat = jax.nn.one_hot(self.line_of(aperture), self.lines(aperture))[..., None] * shifts[:, None]
        runs = einsum("nti,nj->tij", flat.conj(), shifts)
        return Tapped(flat, response), (response.conj()[..., None] * runs[None] * response[:, :, None]).sum(1)

    def move(self, settings: Settings, step: Settings, aperture: Aperture, hardness: Float[Array, ""]) -> Settings:
        # Delays rest once the phases are being drawn to their grid, which the turn would shift.
        carrier, frequencies, _ = timing(aperture)
        seconds = jnp.minimum(divide(1, math.pi * jnp.ptp(frequencies)), self.longest(aperture))
        delays = settings["delays"] + jnp.where(hardness > 0, 0, seconds * step["delays"])
        delays = jnp.clip(delays, 0, self.longest(aperture))
        turn = 2 * math.pi * carrier * (delays - settings["delays"])
        return {
            "phases": settings["phases"] + step["phases"] + self._spread(turn, aperture),
            "delays": delays,
        }

    def fit(self, analog: np.ndarray, aperture: Aperture) -> Fit:
        frequencies, longest, line_of = host_frequencies(aperture), self.host_longest(aperture), self.line_of(aperture)
        found = [
            nearest_tunable(column, line_of, frequencies, longest, self.bits) for column in by_chain(analog, aperture)
        ]
        phases, delays = (np.stack(part, 1) for part in zip(*found, strict=True))
        return {"phases": phases, "delays": delays}, np.exp(1j * phases) * host_response(delays, frequencies)[
            :, line_of
        ]
