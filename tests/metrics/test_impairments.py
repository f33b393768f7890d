"""The hooks of an impairment, against a dense formula in NumPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxhbf as hbf
from jaxhbf.goals.limits import TotalPower
from jaxhbf.impairments.impairment import Arrival, Impairment
from jaxhbf.metrics.rates import reception
from tests.plain import gaussian, hermitian

SNR, LEAK, SHARE = 10.0, 0.2, 0.05


class Leak(Impairment):
    """The first antenna also sends noise."""

    def transmitted(self, arrival, channel, precoder, snr):
        leak = jnp.sqrt(snr * LEAK) * channel.dense()[..., :1]
        return Arrival(arrival.signal, jnp.concatenate([arrival.distortion, leak], axis=2))


class NoisyChains(Impairment):
    def chain_noise(self, power, topology):
        return SHARE * power


class Louder(Impairment):
    def realised(self, key, design):
        return design.with_ends([hbf.Beamformer(end.analog * jnp.array([[3, 1]]), end.digital) for end in design.ends])


def test_no_impairment_gains_power():
    analog, digital = gaussian(0, 6, 2), gaussian(1, 3, 2, 2)
    digital /= 2 * np.linalg.norm(analog @ digital, axis=(1, 2), keepdims=True)
    built = Louder().built(
        jax.random.key(0), hbf.Design(hbf.Beamformer(analog, digital)), None, hbf.Phase(2), TotalPower()
    )
    louder = analog * [3, 1] @ digital
    np.testing.assert_allclose(
        built.tx.matrix, louder / 2 / np.linalg.norm(louder, axis=(1, 2), keepdims=True), atol=1e-5
    )


def plain_rate(H, F, analog, digital, own):
    """One user's, with its streams in the slice `own`."""
    sent, leak = (SNR**0.5 * hermitian(analog) @ part for part in (H @ F, LEAK**0.5 * H[..., :1]))
    total = sent @ hermitian(sent) + leak @ hermitian(leak) + hermitian(analog) @ analog
    total = total + SHARE * np.diag(np.diagonal(total.mean(0)))
    noise = total - sent[..., own] @ hermitian(sent[..., own])
    with_signal, without = (np.linalg.slogdet(hermitian(digital) @ part @ digital)[1] for part in (total, noise))
    return (with_signal - without) / np.log(2)


@pytest.mark.parametrize(("users", "antennas", "streams"), [(None, 4, 2), (3, 1, 1), (2, 4, 2)])
def test_two_sources_of_noise_add_up_in_every_topology(users, antennas, streams):
    count, chains = users or 1, min(antennas, 3)
    H, F = gaussian(0, 2, count, antennas, 6), gaussian(1, 2, 6, count * streams)
    F /= np.linalg.norm(F, axis=(1, 2), keepdims=True)
    analog, digital = gaussian(2, count, antennas, chains), gaussian(3, count, 2, chains, streams)
    if users is None:
        channel, combiner = hbf.dense_channel(H[:, 0]), hbf.Beamformer(analog[0], digital[0])
    elif antennas == 1:
        channel, combiner = hbf.dense_channel(H[:, :, 0], downlink=True), None
    else:
        channel, combiner = hbf.dense_channel(H), hbf.Beamformer(analog, digital)
    found = reception(channel, hbf.Design(hbf.Beamformer(None, F), combiner), SNR, [Leak(), NoisyChains()])
    own = [slice(user * streams, (user + 1) * streams) for user in range(count)]
    expected = [plain_rate(H[:, user], F, analog[user], digital[user], own[user]) for user in range(count)]
    np.testing.assert_allclose(found.rates, np.transpose(expected), rtol=1e-4)
