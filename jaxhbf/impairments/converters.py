"""Low-resolution converters, by the additive quantisation noise model.

A converter with distortion rho passes `1 - rho` of its input and adds white noise of `rho (1 - rho)`
times the input's power. It works on time samples, so that power is the mean over the subcarriers.
"""

import math

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxhbf.channel.channel import Channel
from jaxhbf.hardware.beamformer import Beamformer
from jaxhbf.hardware.power import Devices, with_converter_bits
from jaxhbf.impairments.impairment import Arrival, Impairment
from jaxhbf.numerics import tiny
from jaxhbf.numerics.dense import abs2, divide, root
from jaxhbf.numerics.types import Scalar
from jaxhbf.topology.topology import Topology

_LLOYD_MAX = (0.3634, 0.1175, 0.03454, 0.009497, 0.002499)
_FINE = math.pi * math.sqrt(3) / 2


def distortion(bits: Float[Array, ""]) -> Float[Array, ""]:
    """rho of the best quantiser for a Gaussian: tabulated up to 5 bits, then `2.72 / 4^bits`.

    Between whole numbers of bits it is interpolated, so that it has a gradient.
    """
    factors = [rho * 4 ** (index + 1) for index, rho in enumerate(_LLOYD_MAX)] + [_FINE]
    return jnp.interp(bits, jnp.arange(1.0, 7.0), jnp.array(factors)) * 4.0**-bits


class Converters(Impairment):
    """DACs and ADCs of so many bits. A user with one antenna has an ideal converter."""

    converter_bits: Scalar

    @property
    def rho(self) -> Float[Array, ""]:
        """The `distortion` of each."""
        return distortion(jnp.asarray(self.converter_bits, float))

    def transmitted(self, arrival: Arrival, channel: Channel, precoder: Beamformer, snr: Array) -> Arrival:
        """The amplifiers are set so that the signal and the DACs' noise together radiate the design's power."""
        rho, analog = self.rho, precoder.analog
        chain_noise = rho * (1 - rho) * abs2(precoder.digital).sum(2).mean(0)
        reach = jnp.ones_like(chain_noise) if analog is None else abs2(tiny.inward(analog)).sum(0).mean(1)
        ideal = abs2(precoder.matrix).sum((1, 2)).mean()
        gain = jnp.sqrt(divide(ideal, (1 - rho) ** 2 * ideal + (reach * chain_noise).sum()))
        chains = channel.dense() if analog is None else channel @ analog
        of_dacs = jnp.sqrt(snr) * chains * root(chain_noise)[None, None]
        distortions = jnp.concatenate([(1 - rho) * arrival.distortion, of_dacs], axis=2)
        return Arrival(gain * (1 - rho) * arrival.signal, gain * distortions)

    def chain_noise(self, power: Float[Array, " chain"], topology: Topology) -> Array | float:
        is_ideal = topology.has_users and topology.rx_antennas == 1 and not topology.sender
        return 0.0 if is_ideal else self.rho / (1 - self.rho) * power

    def devices(self, devices: Devices) -> Devices:
        return with_converter_bits(devices, self.converter_bits)
