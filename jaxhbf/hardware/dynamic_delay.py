"""Dynamic sub-arrays of fixed delays."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, PRNGKeyArray

from jaxhbf.hardware import selector
from jaxhbf.hardware.architecture import Aperture, Fit, Settings, Tapped
from jaxhbf.hardware.delays import WithDelays, by_chain, delay_response, host_frequencies, timing
from jaxhbf.hardware.feasibility.columns import strongest_chains
from jaxhbf.hardware.feasibility.lines import host_response, nearest_fixed
from jaxhbf.numerics.dense import einsum


class DynamicDelay(WithDelays):
    """Each antenna is switched to one of the fixed delays of one chain.

    Settings: `connections` (antenna, chain, delay), with a single 1 for each antenna, and `delays`
    (delay,), the fixed delays in seconds, evenly spaced from zero to `max_delay`.

    Args:
        rf_chains: The number of RF chains.
        delays: Fixed delays per chain.
        max_delay: The longest delay in seconds; by default a wave's time to cross the array.
    """

    name: ClassVar[str] = "dynamic-delay"
    lossless: ClassVar[bool] = True
    final_pull_share: ClassVar[float] = 0.0
    rule: ClassVar[str] = "each antenna has one entry, exp(-j 2 pi f delay) for one of the fixed delays"

    def _fixed(self, aperture: Aperture) -> Float[Array, " delay"]:
        return jnp.linspace(0, self.longest(aperture), self.lines(aperture))

    def responses(self, aperture: Aperture) -> Complex[Array, "subcarrier delay"]:
        """What each fixed delay does to each subcarrier."""
        return delay_response(self._fixed(aperture), timing(aperture)[1])

    def initial(self, key: PRNGKeyArray, aperture: Aperture) -> Settings:
        shape = (aperture.antennas, aperture.chains, self.lines(aperture))
        return {"connections": selector.random_shares(key, shape), "delays": self._fixed(aperture)}

    def analog(self, settings: Settings, aperture: Aperture) -> Complex[Array, "subcarrier antenna chain"]:
        response, connections = self.responses(aperture), settings["connections"]
        real, imaginary = (einsum("kq,njq->knj", part, connections) for part in (response.real, response.imag))
        return jnp.asarray(real + 1j * imaginary)

    def nearest(self, settings: Settings, aperture: Aperture) -> Settings:
        return {"connections": selector.likeliest(settings["connections"]), "delays": self._fixed(aperture)}

    def components(self, aperture: Aperture) -> dict[str, int]:
        lines = aperture.chains * self.lines(aperture)
        return {"switch": aperture.antennas, "fixed_delay": lines, "splitter": lines}

    def alternatives(self, settings: Settings, aperture: Aperture) -> Settings:
        return {"connections": selector.every_choice(settings["connections"])}

    def relaxed(self, settings: Settings, aperture: Aperture, hardness: Float[Array, ""]) -> tuple[Tapped, Array]:
        chance = selector.shares(settings["connections"])
        response = self.responses(aperture)
        overlaps = einsum("njt,nis->tsji", chance, chance)
        gram = einsum("kts,tsji->kji", response.conj()[:, :, None] * response[:, None], overlaps)
        tapped = Tapped(chance.swapaxes(1, 2), jnp.repeat(response[..., None], aperture.chains, axis=2))
        return tapped, selector.charged_gram(gram, chance.sum(2))

    def move(self, settings: Settings, step: Settings, aperture: Aperture, hardness: Float[Array, ""]) -> Settings:
        return settings | {"connections": selector.moved(settings["connections"], step["connections"])}

    def fit(self, analog: np.ndarray, aperture: Aperture) -> Fit:
        frequencies, chains = host_frequencies(aperture), strongest_chains(analog)
        delays = np.linspace(0, self.host_longest(aperture), self.lines(aperture))
        taken = np.zeros(aperture.antennas, int)
        for column, wired in zip(by_chain(analog, aperture), chains.T > 0, strict=True):
            if wired.any():
                taken[wired] = nearest_fixed(column[:, wired], delays, frequencies)
        connections = chains[..., None] * np.eye(len(delays))[taken, None]
        return {"connections": connections, "delays": delays}, chains * host_response(delays, frequencies)[
            :, taken, None
        ]
