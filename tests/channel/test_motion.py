"""Doppler shifts and channels in time, against Jakes' correlation and plain NumPy."""

import hypothesis
import hypothesis.strategies as st
import jax
import numpy as np
import pytest
import scipy.special

import jaxhbf as hbf
from jaxhbf.channel.band import SPEED_OF_LIGHT

KEY = jax.random.key(0)
BAND = hbf.Band(28e9, 2e9, 4)


def test_horizontal_rays_have_jakes_correlation():
    speed, users = 30 / 3.6, 4000
    paths = hbf.with_doppler(KEY, hbf.random_paths(KEY, BAND, 4, users=users), BAND, speed)
    now = np.asarray(hbf.ray_channel(paths, BAND, hbf.ula(2)).dense())
    for seconds in (1e-4, 3e-4, 4.92e-4, 8e-4, 1.4e-3, 1e-2):
        later = np.asarray(hbf.ray_channel(hbf.at_time(paths, seconds), BAND, hbf.ula(2)).dense())
        products = (later * now.conj()).mean((0, 2)) / (abs(now) ** 2).mean()
        jakes = scipy.special.j0(2 * np.pi * 28e9 * speed / SPEED_OF_LIGHT * seconds)
        assert abs(products.mean() - jakes) < 4 * products.std() / users**0.5


def test_the_shifts_are_those_of_one_horizontal_velocity_for_each_user():
    azimuth, elevation = np.random.default_rng(0).uniform(-1.5, 1.5, (2, 3, 5))
    still = hbf.Paths(np.ones((3, 5)), 0.0, 0.0, 2 * azimuth, aoa_elevation=elevation)
    shifts = np.asarray(hbf.with_doppler(KEY, still, BAND, 12.0).doppler, float)
    toward = np.cos(elevation)[..., None] * np.stack([np.cos(2 * azimuth), np.sin(2 * azimuth)], -1)
    velocities = np.linalg.pinv(toward) @ (shifts[..., None] * SPEED_OF_LIGHT / 28e9)
    np.testing.assert_allclose(toward @ velocities * 28e9 / SPEED_OF_LIGHT, shifts[..., None], atol=0.01)
    np.testing.assert_allclose(np.linalg.norm(velocities, axis=1), 12, rtol=1e-4)
    assert np.ptp(velocities[:, 0]) > 1


@hypothesis.given(doppler=st.integers(-30000, 30000), milliseconds=st.integers(-100, 100))
def test_one_moving_ray_equals_its_formula(doppler, milliseconds):
    paths = hbf.Paths(0.5j, 2e-9, 0.4, -0.7, doppler=float(doppler))
    found = hbf.ray_channel(hbf.at_time(paths, milliseconds / 1024), BAND, hbf.ula(4), hbf.ula(3)).dense()
    offsets = (np.arange(4) - 1.5) * 0.5e9
    lags = np.arange(3)[:, None] * np.sin(-0.7) / 2 - np.arange(4) * np.sin(0.4) / 2
    cycles = (
        doppler * milliseconds / 1024 - (offsets * 2e-9)[:, None, None] - (1 + offsets / 28e9)[:, None, None] * lags
    )
    np.testing.assert_allclose(found, 0.5j * np.exp(2j * np.pi * cycles), atol=1e-4)


def test_paths_that_stand_still_have_no_other_time():
    with pytest.raises(hbf.InputError, match="stand still"):
        hbf.at_time(hbf.random_paths(KEY, BAND), 0.01)
