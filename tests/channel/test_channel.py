import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxhbf as hbf
from jaxhbf.channel.band import SPEED_OF_LIGHT
from jaxhbf.channel.modes import singular_modes
from jaxhbf.channel.pulse import raised_cosine
from tests import plain
from tests.plain import EXACT

KEY = jax.random.key(0)


def test_link_matches_the_authors(double):
    np.testing.assert_allclose(plain.exact_link().dense(), EXACT["H"].transpose(2, 0, 1), atol=1e-10, rtol=0)


def test_downlink_matches_the_authors(double):
    np.testing.assert_allclose(plain.exact_downlink().dense(), EXACT["users_h"].T.conj(), atol=1e-10, rtol=0)


def test_pulse_is_smooth_at_half_a_sample(double):
    times = np.array([0.013, 0.3, 0.49, 1.7, -2.2])
    np.testing.assert_allclose(
        raised_cosine(jnp.array(times)), np.sinc(times) * np.cos(np.pi * times) / (1 - 4 * times**2)
    )
    value, slope = jax.value_and_grad(raised_cosine)(jnp.array(0.5))
    assert value == pytest.approx(0.5)
    assert slope == pytest.approx(-1.5)


def test_planar_turned_array_against_geometry(double):
    band, azimuth, elevation = hbf.Band(28e9, 4e9, 3), 0.4, -0.3
    tx = hbf.upa(2, 3, (0.7, 0.4), orientation=(np.pi / 2, 0, 0))
    paths = hbf.Paths(2j, 3e-9, azimuth, aod_elevation=elevation)
    # A quarter turn about z takes the array's y axis to -x.
    points = np.array([[-0.4 * column, 0, 0.7 * row] for row in range(2) for column in range(3)])
    travel = np.array([np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)])
    f = np.asarray(band.frequencies)[:, None]
    expected = 2j * np.exp(-2j * np.pi * (f - 28e9) * 3e-9 + 2j * np.pi * f / 28e9 * (points @ travel)[None])
    np.testing.assert_allclose(hbf.ray_channel(paths, band, tx, hbf.ula(1)).dense()[:, 0], expected, atol=1e-9)


def test_near_field_against_distances_and_in_the_limit(double):
    band, array = hbf.Band(100e9, 10e9, 4), hbf.ula(32, centered=True)

    def channel(distance):
        paths = hbf.Paths(1.0, 0.0, 0.5, -0.2, tx_distance=distance, rx_distance=distance)
        return hbf.ray_channel(paths, band, array, array).dense()

    points = np.asarray(array.positions) * SPEED_OF_LIGHT / 100e9
    out = np.linalg.norm(0.3 * np.array([np.cos(0.5), np.sin(0.5), 0]) - points, axis=1)
    back = np.linalg.norm(-0.3 * np.array([np.cos(-0.2), np.sin(-0.2), 0]) - points, axis=1)
    extra = back[:, None] + out[None] - 0.6
    expected = np.exp(-2j * np.pi * np.asarray(band.frequencies)[:, None, None] * extra / SPEED_OF_LIGHT)
    np.testing.assert_allclose(channel(0.3), expected, atol=1e-9)
    assert abs(channel(0.3) - channel(None)).max() > 1
    np.testing.assert_allclose(channel(1e12), channel(None), atol=1e-9)


@pytest.mark.slow
def test_gradients_in_every_parameter_match_differences(double):
    probe = plain.gaussian(0, 8, 3, 5)

    def value(x):
        paths = hbf.Paths(
            jnp.array([x[0], 1j]),
            jnp.array([x[1], 0.2]) * 1e-10,
            jnp.array([x[2], 0.1]),
            jnp.array([x[3], 1]),
        )
        channel = hbf.tap_channel(paths, hbf.Band(x[4] * 1e11, x[5] * 1e10, 8), hbf.ula(5, x[6]), hbf.ula(3))
        return (channel.dense() * probe).real.sum()

    x = jnp.array([0.7, 0.25, 0.3, -0.4, 3.0, 2.0, 0.5])  # The delay is half a sample.
    differences = jax.vmap(lambda step: (value(x + step) - value(x - step)) / 2e-6)(1e-6 * jnp.eye(7))
    np.testing.assert_allclose(jax.grad(value)(x), differences, atol=1e-6)


@pytest.mark.slow
def test_random_channel_statistics():
    def draw(key, redraw):
        return hbf.random_channel(key, hbf.Band(3e11, 0.0, 8), hbf.ula(2), hbf.ula(2), redraw_gains=redraw).dense()

    for redraw in (False, True):
        H = jax.vmap(draw, (0, None))(jax.random.split(KEY, 4000), redraw)
        assert np.mean(abs(H) ** 2) == pytest.approx(1, abs=0.06)
        assert abs(np.mean(H[:, 0] * H[:, 1].conj())) == pytest.approx(0 if redraw else 1, abs=0.06)


def test_dense_channel_is_factored_to_its_rank(double):
    H = EXACT["H"].transpose(2, 0, 1)
    channel = hbf.dense_channel(H)
    assert channel.right.shape == (16, 4, 32)
    np.testing.assert_allclose(channel.dense(), H, atol=1e-11)
    np.testing.assert_allclose(singular_modes(channel).gains, np.linalg.svd(H, compute_uv=False)[:, :4], atol=1e-11)


def test_noisy_estimate_has_the_stated_error():
    H = 1e-11 * plain.gaussian(1, 64, 2, 64) * np.array([1, 1e-3])[None, :, None]
    channel = hbf.dense_channel(H, downlink=True)
    error = np.asarray(hbf.noisy_estimate(KEY, channel, 0.1).dense(), complex) - H
    np.testing.assert_allclose((abs(error) ** 2).mean((0, 2)) / (abs(H) ** 2).mean((0, 2)), 0.1, rtol=0.06)
    np.testing.assert_array_equal(hbf.noisy_estimate(KEY, channel, 0.0).dense(), channel.dense())


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: hbf.dense_channel(np.full((2, 2), np.nan)), "NaN"),
        (lambda: hbf.dense_channel(np.zeros((2, 2))), "all zeros"),
        (lambda: hbf.dense_channel(np.ones(3)), "axes"),
        (lambda: hbf.dense_channel(np.array([["a"]])), "numeric"),
        (lambda: hbf.dense_channel(np.ones((3, 2, 2)), hbf.Band(1e9, 1e6, 4)), "3 subcarriers"),
        (lambda: hbf.Band(300, 30e9, 4), "units"),
        (lambda: hbf.Band(3e11, -1, 4), "at least 0"),
        (lambda: hbf.Band(3e11, [1e9, 2e9], 4), "vmap"),
        (lambda: hbf.ula(0), "at least 1"),
        (lambda: hbf.ula(2.5), "whole number"),
        (lambda: hbf.ula(4, 0), "spacing"),
        (lambda: hbf.Paths([1, 1], [0, 0, 0], 0), "shape"),
        (lambda: hbf.random_channel(KEY, hbf.Band(1, 0, 1), hbf.ula(2)), "either rx"),
    ],
)
def test_mistakes_are_named(build, message):
    with pytest.raises(hbf.InputError, match=message):
        build()
