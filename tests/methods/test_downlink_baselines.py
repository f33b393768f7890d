"""The baselines of a downlink, each against a plain NumPy version of its source."""

import jax
import numpy as np
import pytest

import jaxhbf as hbf
from jaxhbf.hardware.architecture import aperture_of
from tests import plain

KEY, BAND, ARRAY = jax.random.key(0), hbf.Band(300e9, 30e9, 4), hbf.ula(16)
IDEAL = hbf.Phase(3, bits=np.inf)


@pytest.fixture(params=[1, 2])
def channel(request):
    return hbf.random_channel(jax.random.key(request.param), BAND, ARRAY, paths=3, users=3)


def digital_optimum(channel):
    found = hbf.design(channel, hbf.Digital(), hbf.method("wmmse", tolerance=1e-4), snr=100, key=KEY)
    return np.sqrt(3) * np.asarray(found.tx.matrix, complex)


def analog_of(channel, method, hardware=IDEAL):
    return np.asarray(hbf.design(channel, hardware, method, snr=100, key=KEY).tx.analog, complex)


def steering(sines, ratio=1.0):
    return np.exp(-1j * np.pi * ratio * np.outer(np.arange(16), sines))


def assert_same_columns(found, expected):
    np.testing.assert_allclose(abs((found.conj() * expected).sum(-2)), 16, rtol=2e-3)


def test_two_stage_takes_each_users_best_beam_and_inverts_the_rest(channel):
    H, book = np.asarray(channel.dense(), complex), np.exp(2j * np.pi * np.outer(np.arange(16), np.arange(64)) / 64)
    analog = book[:, (abs(H @ book) ** 2).sum(0).argmax(1)]
    F = analog @ np.linalg.inv(H @ analog)
    F /= np.sqrt(3) * np.linalg.norm(F, axis=1, keepdims=True)
    found = hbf.design(channel, IDEAL, "two-stage", snr=100, key=KEY)
    assert_same_columns(np.asarray(found.tx.analog), analog)
    np.testing.assert_allclose(plain.user_rates(H, found.tx.matrix, 100), plain.user_rates(H, F, 100), rtol=2e-3)


@pytest.mark.slow
def test_omp_fits_steering_vectors_to_the_precoder_of_wmmse(channel):
    atoms, target = steering(np.sin(np.ravel(channel.paths.aod))), np.hstack(list(digital_optimum(channel)))
    chosen, residual = [], target
    for _ in range(3):
        chosen.append((abs(atoms.conj().T @ residual) ** 2).sum(1).argmax())
        residual = target - atoms[:, chosen] @ np.linalg.lstsq(atoms[:, chosen], target)[0]
    assert_same_columns(analog_of(channel, "omp"), atoms[:, chosen])


@pytest.mark.slow
def test_altmin_alternates_procrustes_and_phase_extraction(channel):
    target, found = digital_optimum(channel), analog_of(channel, hbf.method("altmin", steps=5, tolerance=0.0))
    analog = np.exp(1j * np.asarray(IDEAL.initial(KEY, aperture_of(IDEAL, ARRAY, BAND))["phases"]))
    for _ in range(5):
        left, _, right = np.linalg.svd(analog.conj().T @ target)
        analog = np.exp(1j * np.angle((target @ plain.hermitian(left @ right)).sum(0)))
    assert_same_columns(found, analog)


@pytest.mark.slow
def test_mo_altmin_fits_as_closely_as_plain_alternating_descent(channel):
    target = np.hstack(list(digital_optimum(channel)))

    def held(analog):
        return np.linalg.norm(np.linalg.qr(analog)[0].conj().T @ target) ** 2

    analog = np.exp(1j * np.asarray(IDEAL.initial(KEY, aperture_of(IDEAL, ARRAY, BAND))["phases"]))
    for _ in range(2000):
        digital = np.linalg.lstsq(analog, target)[0]
        analog = analog + (target - analog @ digital) @ digital.conj().T / np.linalg.norm(digital, 2) ** 2
        analog /= abs(analog)
    assert held(analog_of(channel, hbf.method("mo-altmin", least_gain=1e-6))) == pytest.approx(held(analog), rel=0.01)


@pytest.mark.slow
def test_dpp_follows_each_users_strongest_path(channel):
    strongest = np.sin(channel.paths.aod)[np.arange(3), np.argmax(abs(channel.paths.gain), 1)]
    found = analog_of(channel, "dpp", hbf.DelayPhase(3, bits=np.inf, delays=16))
    assert_same_columns(found, np.array([steering(strongest, ratio) for ratio in np.asarray(BAND.ratios)]))
