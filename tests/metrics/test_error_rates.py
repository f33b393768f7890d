"""Each stream's SINR, the bit error rate and phase errors, against NumPy and against simulated symbols."""

import jax
import numpy as np
import pytest
import scipy.special

import jaxhbf as hbf
from tests import plain
from tests.methods.sources import svd, unit

POINTS = {"qpsk": 4, "16qam": 16, "64qam": 64, "256qam": 256}
H, F, W = plain.gaussian(0, 3, 6, 5), unit(plain.gaussian(1, 3, 5, 4)), plain.gaussian(2, 3, 6, 4)


def whole(*matrices):
    return hbf.Design(*(hbf.Beamformer(None, matrix) for matrix in matrices))


def test_the_sinr_of_a_link_and_its_gradient():
    np.testing.assert_allclose(hbf.stream_sinr(H, whole(F, W), snr=10), plain.stream_sinr(H, F, W, 10), rtol=1e-4)
    np.testing.assert_allclose(hbf.stream_sinr(H, whole(F, W), snr=1e-9), plain.stream_sinr(H, F, W, 1e-9), rtol=1e-3)
    slope = jax.grad(lambda snr: hbf.stream_sinr(H, whole(F, W), snr=snr).sum())(10.0)
    difference = (plain.stream_sinr(H, F, W, 10.001) - plain.stream_sinr(H, F, W, 9.999)).sum() / 0.002
    np.testing.assert_allclose(slope, difference, rtol=1e-3)


def test_the_sinr_of_users():
    single = hbf.stream_sinr(hbf.dense_channel(H[:, :4], downlink=True), whole(F), snr=10)
    np.testing.assert_allclose(np.log2(1 + single).mean(0), plain.user_rates(H[:, :4], F, 10), rtol=1e-4)
    blocks, combiners = H.reshape(3, 2, 3, 5), plain.gaussian(3, 2, 3, 3, 2)
    expected = [plain.stream_sinr(blocks[:, u], F, combiners[u], 10)[:, 2 * u : 2 * u + 2] for u in range(2)]
    found = hbf.stream_sinr(hbf.dense_channel(blocks), whole(F, combiners), snr=10)
    np.testing.assert_allclose(found, np.concatenate(expected, 1), rtol=1e-4)


@pytest.mark.parametrize("modulation", POINTS)
def test_the_bit_error_rate_is_cho_and_yoons(modulation):
    sinr, points = np.array([0, 0.1, 3, 30, 100]), POINTS[modulation]
    levels = int(points**0.5)
    terms = [
        (-1) ** (i * 2**bit // levels)
        * (2**bit - np.floor(i * 2**bit / levels + 0.5))
        * scipy.special.erfc((2 * i + 1) * np.sqrt(1.5 * sinr / (points - 1)))
        for bit in range(int(np.log2(levels)))
        for i in range(levels - levels // 2 ** (bit + 1))
    ]
    np.testing.assert_allclose(hbf.bit_error_rate(sinr, modulation), sum(terms) / levels / np.log2(levels), rtol=1e-3)


def simulated(F, W, snr, points, symbols=40_000):
    """The share of wrong bits behind the combiner and an unbiased MMSE equaliser."""
    generator, levels = np.random.default_rng(0), int(points**0.5)
    sent, scale = generator.integers(levels, size=(2, 3, F.shape[2], symbols)), np.sqrt(1.5 / (points - 1))
    real, imaginary = scale * (2 * sent - levels + 1)
    basis = plain.hermitian(np.linalg.qr(W)[0])
    heard = np.sqrt(snr) * basis @ H @ F
    received = heard @ (real + 1j * imaginary) + basis @ plain.gaussian(4, 3, 6, symbols)
    equaliser = np.linalg.solve(plain.hermitian(heard) @ heard + np.eye(F.shape[2]), plain.hermitian(heard))
    estimate = equaliser @ received / np.diagonal(equaliser @ heard, axis1=1, axis2=2)[..., None]
    decided = np.clip(np.round((np.stack([estimate.real, estimate.imag]) / scale + levels - 1) / 2), 0, levels - 1)
    wrong = (sent ^ sent >> 1) ^ (decided.astype(int) ^ decided.astype(int) >> 1)
    return np.bitwise_count(wrong).mean() / np.log2(levels)


@pytest.mark.parametrize("modulation", POINTS)
def test_simulated_symbols_agree_where_streams_do_not_interfere(modulation):
    snr = POINTS[modulation] / 1.0
    precoder, combiner = svd(np.sqrt(snr) * H, 3)
    ours = hbf.bit_error_rate(hbf.stream_sinr(H, whole(precoder, combiner), snr=snr), modulation).mean()
    np.testing.assert_allclose(ours, simulated(precoder, combiner, snr, POINTS[modulation]), rtol=0.03)


@pytest.mark.parametrize(("modulation", "snr"), [("qpsk", 10), ("qpsk", 100), ("16qam", 100), ("64qam", 1000)])
def test_the_gap_where_streams_interfere_is_the_manuals(modulation, snr):
    ours = hbf.bit_error_rate(hbf.stream_sinr(H, whole(F, W), snr=snr), modulation).mean()
    np.testing.assert_allclose(ours, simulated(F, W, snr, POINTS[modulation]), rtol=0.1)


@pytest.mark.parametrize("stack", [(), (3,)], ids=["flat", "delays"])
def test_phase_errors_turn_each_weight_and_keep_the_power(stack):
    analog, digital = plain.gaussian(5, *stack, 500, 4), plain.gaussian(6, 3, 4, 2)
    design = hbf.Design(hbf.Beamformer(analog, digital), hbf.Beamformer(None, plain.gaussian(7, 3, 2, 2)))
    found = hbf.with_phase_errors(jax.random.key(0), design, 0.2)
    turns = np.asarray(found.tx.analog).reshape(-1, 500, 4) / analog
    np.testing.assert_allclose(turns, np.broadcast_to(np.exp(1j * np.angle(turns[0])), turns.shape), atol=1e-4)
    assert np.angle(turns).std() == pytest.approx(0.2, rel=0.05) and abs(np.angle(turns).mean()) < 0.02
    expected = unit(analog * turns @ digital) * np.linalg.norm(analog @ digital, axis=(1, 2), keepdims=True)
    np.testing.assert_allclose(found.tx.matrix, expected, atol=1e-4)
    np.testing.assert_array_equal(found.rx.matrix, design.rx.matrix)
