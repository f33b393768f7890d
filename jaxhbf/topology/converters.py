"""Low-resolution converters, by the additive quantisation noise model.

A converter with distortion rho passes `1 - rho` of its input and adds white noise of `rho (1 - rho)`
times the input's power. It works on time samples, so that power is the mean over the subcarriers.
"""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from jaxhbf.channel.channel import Channel, by_user
from jaxhbf.hardware.beamformer import Beamformer
from jaxhbf.numerics import tiny
from jaxhbf.numerics.dense import abs2, adjoint, divide, matmul, root

_LLOYD_MAX = (0.3634, 0.1175, 0.03454, 0.009497, 0.002499)
_FINE = math.pi * math.sqrt(3) / 2


def distortion(bits: Float[Array, ""]) -> Float[Array, ""]:
    """rho of the best quantiser for a Gaussian: tabulated up to 5 bits, then `2.72 / 4^bits`.

    Between whole numbers of bits it is interpolated, so that it has a gradient.
    """
    factors = [rho * 4 ** (index + 1) for index, rho in enumerate(_LLOYD_MAX)] + [_FINE]
    return jnp.interp(bits, jnp.arange(1.0, 7.0), jnp.array(factors)) * 4.0**-bits


def _transmit(channel: Channel, tx: Beamformer, snr: Array, rho: Array) -> tuple[Array, Array]:
    """What the antennas receive of the streams, and of each DAC's noise.

    The amplifiers are set so that signal and noise together radiate the design's power.
    """
    chain_noise = rho * (1 - rho) * abs2(tx.digital).sum(2).mean(0)
    reach = jnp.ones_like(chain_noise) if tx.analog is None else abs2(tiny.inward(tx.analog)).sum(0).mean(1)
    ideal = abs2(tx.matrix).sum((1, 2)).mean()
    radiated = (1 - rho) ** 2 * ideal + (reach * chain_noise).sum()
    gain = jnp.sqrt(snr * divide(ideal, radiated))
    chains = channel.dense() if tx.analog is None else channel @ tx.analog
    level = root(chain_noise)
    return gain * (1 - rho) * (channel @ tx.matrix), gain * chains * level[None, None]


def at_users(
    channel: Channel, tx: Beamformer, snr: Array, bits: Array
) -> tuple[Complex[Array, "k user user"], Float[Array, "k user"]]:
    """What each user hears of each stream, and its noise power. The users' own converters are ideal."""
    signal, leak = _transmit(channel, tx, snr, distortion(bits))
    return signal, 1 + abs2(leak).sum(2)


def at_receiver(
    channel: Channel, tx: Beamformer, rx: Beamformer, snr: Array, bits: Array
) -> Complex[Array, "k output stream"]:
    """The channel from streams to combiner outputs, after whitening all the noise."""
    rho = distortion(bits)
    return _combined(*_transmit(channel, tx, snr, rho), rx, rho)


def at_arrays(
    channel: Channel, tx: Beamformer, rx: Beamformer, snr: Array, bits: Array
) -> Complex[Array, "user k output stream"]:
    """`at_receiver` for each user with an array. As in `at_users`, a user with one antenna has an ideal converter."""
    rho, users = distortion(bits), len(rx.digital)
    signal, leak = (by_user(part, users) for part in _transmit(channel, tx, snr, rho))
    return jax.vmap(_combined, (0, 0, 0, None))(signal, leak, rx, rho * (signal.shape[2] > 1))


def _combined(signal: Array, leak: Array, rx: Beamformer, rho: Array) -> Array:
    """What the combiner's outputs get of each stream, once their noise is white.

    Only the digital combiner's span counts. No Gram matrix is formed, as that would lose nearly dependent columns.
    """
    digital = tiny.orthonormal(rx.digital + 0j)
    if rx.analog is None:
        thermal, combiner, at_chains = 1.0, digital, [signal, leak]
    else:
        thermal, combiner = abs2(tiny.inward(rx.analog)).sum(0).mean(1), matmul(rx.analog, digital)
        at_chains = [matmul(adjoint(rx.analog), part) for part in (signal, leak)]
    chain_power = sum(abs2(part).sum(2).mean(0) for part in at_chains) + thermal
    own_noise = jnp.sqrt(rho / (1 - rho) * chain_power)[None, :, None] * digital
    noise = jnp.concatenate([combiner, matmul(adjoint(at_chains[1]), digital), own_noise], axis=1)
    # The antennas' noise comes first, so those rows of the noise's orthonormal basis are the whitened combiner.
    return matmul(adjoint(tiny.orthonormal(noise)[:, : signal.shape[1]]), signal)
