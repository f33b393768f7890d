"""What the architectures with true time delays share."""

import math
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Inexact

from jaxhbf.hardware.architecture import Aperture, Architecture
from jaxhbf.numerics import checks
from jaxhbf.numerics.dense import phasor
from jaxhbf.numerics.types import Scalar


class WithDelays(Architecture):
    """`delays` delay lines per chain, each between zero and `max_delay` seconds."""

    delays: int = eqx.field(static=True, default=2, kw_only=True)
    max_delay: Scalar | None = eqx.field(default=None, kw_only=True)
    needs_band: ClassVar[bool] = True

    def __check_init__(self) -> None:
        object.__setattr__(self, "delays", checks.count("delays", self.delays))
        if self.max_delay is not None:
            checks.scalar("max_delay", self.max_delay, least=0)

    def most_delays(self, aperture: Aperture) -> int:
        """The most delays that a chain can use: one for each antenna that it reaches."""
        return aperture.antennas

    def lines(self, aperture: Aperture) -> int:
        """Delays per chain at this end: a receiver with fewer antennas has one for each."""
        return min(self.delays, self.most_delays(aperture))

    def longest(self, aperture: Aperture) -> Float[Array, ""]:
        """The longest delay in seconds. By default, the time that a wave takes to cross the array."""
        return jnp.asarray(timing(aperture)[2] if self.max_delay is None else self.max_delay, float)

    def host_longest(self, aperture: Aperture) -> float:
        """`longest` for `fit`, which stays out of JAX."""
        return np.asarray(timing(aperture)[2] if self.max_delay is None else self.max_delay, float).item()


def timing(aperture: Aperture) -> tuple[Array, Array, Array]:
    """The aperture's carrier, frequencies and transit time, which delays cannot do without."""
    if aperture.carrier is None or aperture.frequencies is None or aperture.transit is None:
        raise checks.InputError("Delays need the band: build the channel with dense_channel(H, Band(...)).")
    return aperture.carrier, aperture.frequencies, aperture.transit


def host_frequencies(aperture: Aperture) -> Float[np.ndarray, " subcarrier"]:
    """The aperture's frequencies in NumPy and double precision."""
    return np.asarray(timing(aperture)[1], float)


def by_chain(
    analog: Inexact[np.ndarray, "... antenna chain"], aperture: Aperture
) -> Inexact[np.ndarray, "chain subcarrier antenna"]:
    """Each chain's column on every subcarrier, also where one matrix stands for all."""
    return np.broadcast_to(analog, (len(timing(aperture)[1]), *analog.shape[-2:])).transpose(2, 0, 1)


def delay_response(
    delays: Float[Array, "*shape"], frequencies: Float[Array, " subcarrier"]
) -> Complex[Array, "subcarrier *shape"]:
    """`exp(-j 2 pi f delay)`."""
    return phasor(-2 * math.pi * frequencies.reshape(-1, *[1] * delays.ndim) * delays[None])
