"""The models, elements and absorption against plain NumPy."""

import dataclasses
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.transform import Rotation

import jaxhbf as hbf
from jaxhbf.channel import assembly
from jaxhbf.channel.band import SPEED_OF_LIGHT
from jaxhbf.channel.models.catalogue import MODELS
from jaxhbf.channel.models.cdl_tables import RAY_OFFSETS, TABLES
from jaxhbf.channel.pulse import exact_response
from jaxhbf.channel.warnings import path_warnings
from tests import plain

KEY = jax.random.key(0)
BAND = hbf.Band(300e9, 30e9, 6)
TX = hbf.upa(2, 3, (0.7, 0.5), orientation=(0.4, -0.2, 0.3), element="3gpp")
RX = hbf.ula(4, 3.0, orientation=(-0.5, 0.1, 0.9), centered=True, element="3gpp")
ONE, PANEL = hbf.ula(1), hbf.ula(1, element="3gpp")
slow = pytest.mark.slow


def exact(value):
    return np.asarray(value, complex if np.iscomplexobj(value) else float)


def frequencies(band):
    count = band.subcarriers
    return float(band.carrier) + (np.arange(count) - (count - 1) / 2) * float(band.bandwidth) / count


def turn(array):
    return Rotation.from_euler("ZYX", exact(array.orientation)).as_matrix()


def points(array):
    return exact(array.positions) @ turn(array).T


def unit(azimuth, elevation):
    azimuth, elevation = exact(azimuth), exact(elevation)
    return np.stack([np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)], -1)


def pattern(array, toward, boresight=1):
    x, y, z = np.moveaxis(toward @ turn(array) / np.linalg.norm(toward, axis=-1, keepdims=True), -1, 0)
    cuts = (
        np.minimum(12 * (np.degrees(angle) / 65) ** 2, 30) for angle in (np.arcsin(z), np.arctan2(y, boresight * x))
    )
    return 10 ** ((8 - np.minimum(sum(cuts), 30)) / 20) if array.element == "3gpp" else np.ones_like(x)


def plain_rays(paths, band, tx, rx, boresight):
    f, carrier = frequencies(band), float(band.carrier)
    gain, delay = np.atleast_2d(exact(paths.gain), exact(paths.delay))
    out = unit(paths.aod, paths.aod_elevation).reshape(*gain.shape, 3)
    on = unit(paths.aoa, paths.aoa_elevation).reshape(*gain.shape, 3)
    weights = gain * pattern(tx, out) * pattern(rx, -on, boresight)
    weights = weights * np.exp(-2j * np.pi * np.multiply.outer(f - carrier, delay))
    a_t = np.exp(-2j * np.pi * np.multiply.outer(f / carrier, out @ points(tx).T))
    a_r = np.exp(-2j * np.pi * np.multiply.outer(f / carrier, on @ points(rx).T))
    return np.einsum("kul,kulm,kuln->kumn", weights, a_r, a_t.conj()).reshape(len(f), -1, tx.antennas)


def plain_sight(distance, azimuths, band, tx, rx, **air):
    wavelength, f = SPEED_OF_LIGHT / float(band.carrier), frequencies(band)[:, None, None]
    receivers = (distance * unit(azimuths, 0 * azimuths)[:, None] + wavelength * points(rx)).reshape(-1, 3)
    between = receivers[:, None] - wavelength * points(tx)
    d = np.linalg.norm(between, axis=-1)
    gain = pattern(tx, between) * pattern(rx, -between, -1) * SPEED_OF_LIGHT / (4 * np.pi * f * d)
    return (
        gain * 10 ** (-exact(hbf.gas_attenuation(f, **air)) * d / 20e3) * np.exp(-2j * np.pi * f * d / SPEED_OF_LIGHT)
    )


def assert_close(found, expected, tolerance):
    assert found.shape == expected.shape
    assert abs(exact(found) - expected).max() < tolerance * abs(expected).max()


@pytest.mark.parametrize(
    ("name", "users"),
    [
        ("clustered", 3),
        ("cdl-d", None),
        pytest.param("clustered", None, marks=slow),
        pytest.param("cdl-c", 3, marks=slow),
    ],
)
def test_ray_models_are_the_sum_of_their_rays(name, users):
    model, rx = hbf.channel_model(name, delay_spread=300e-9), None if users else RX
    channel, paths = model(KEY, BAND, TX, rx, users=users), model.draw_paths(KEY, BAND, users)
    assert channel.left is None and channel.downlink == bool(users)
    assert channel.paths.gain.shape[-1] == model.rays_per_link
    assert_close(channel.dense(), plain_rays(paths, BAND, TX, rx or ONE, -1), 5e-5)
    # The kept paths carry the patterns, so that methods find the rays that are strong at the ports.
    bare = [dataclasses.replace(array, element="isotropic") for array in (TX, rx or ONE)]
    assert_close(channel.dense(), plain_rays(channel.paths, BAND, *bare, 1), 5e-5)


@pytest.mark.parametrize(("rays", "subcarriers"), [(3, 6), (4, 96), pytest.param(9, 37, marks=slow)])
def test_imported_paths_hold_their_phases_in_single_precision(rays, subcarriers):
    delay, *angles = np.random.default_rng(0).uniform(-1.5, 1.5, (5, rays))
    paths, band = hbf.Paths(plain.gaussian(0, rays), 2e-6 * (2 + delay), *angles), hbf.Band(3e11, 3e10, subcarriers)
    channel = hbf.ray_channel(paths, band, TX, RX)
    assert (channel.left is None) == (rays >= RX.antennas)
    assert_close(channel.dense(), plain_rays(paths, band, TX, RX, 1), 1e-4)


@given(st.floats(0, 1e-5), st.floats(1e6, 3e10))
def test_delays_keep_their_fraction_of_a_cycle(delay, bandwidth):
    band, delay = hbf.Band(3e11, bandwidth, 6), jnp.array([delay])
    expected = np.exp(-2j * np.pi * np.outer(frequencies(band) - float(band.carrier), exact(delay)))
    assert_close(jax.jit(exact_response)(delay, band), expected, 1e-4)


@pytest.mark.parametrize("users", [None, pytest.param(3, marks=slow)])
@pytest.mark.parametrize(("precise", "tolerance"), [(False, 1e-4), pytest.param(True, 1e-8, marks=slow)])
def test_line_of_sight_is_the_formula_per_antenna_pair(precise, tolerance, users, optimised):
    air = {"humidity": 20.0, "temperature": 30.0, "pressure": 900.0}
    with jax.enable_x64(precise):
        band, tx, rx = jax.tree.map(lambda leaf: jnp.asarray(exact(leaf)), (BAND, TX, None if users else RX))
        for distance in (2.0**-7, 1.25, 300.0):
            channel = hbf.channel_model("line-of-sight", distance=distance, **air)(KEY, band, tx, rx, users=users)
            azimuths = exact(channel.paths.aod).ravel()
            assert len(set(azimuths)) == 3 and (abs(azimuths) < np.pi / 3).all() if users else not azimuths.any()
            assert_close(channel.dense(), plain_sight(distance, azimuths, band, tx, rx or ONE, **air), tolerance)


def test_line_of_sight_with_spreads_is_that_of_the_geometry_that_it_drew():
    model = hbf.channel_model("line-of-sight", distance=1.0, distance_spread=0.5, yaw_spread=0.6)
    channels = jax.jit(jax.vmap(lambda key: model(key, BAND, TX, RX)))(jax.random.split(KEY, 300))
    distances = exact(channels.paths.tx_distance).ravel()
    turns = [
        exact(drawn.orientation - given.orientation[None]) for drawn, given in ((channels.tx, TX), (channels.rx, RX))
    ]
    shares = np.stack([(distances - 1) / 0.5, turns[0][:, 0] / 0.6, turns[1][:, 0] / 0.6])
    assert all(stats.kstest(one, stats.uniform(-1, 2).cdf).pvalue > 1e-3 for one in shares)
    assert abs(np.corrcoef(shares) - np.eye(3)).max() < 0.2 and not np.any([turn[:, 1:] for turn in turns])
    one = jax.tree.map(lambda leaf: leaf[0], channels)
    assert_close(one.dense(), plain_sight(distances[0], np.zeros(1), BAND, one.tx, one.rx), 1e-4)
    with pytest.raises(hbf.InputError, match="below the distance"):
        hbf.channel_model("line-of-sight", distance=1.0, distance_spread=1.0)


def test_line_of_sight_has_several_modes_only_when_close():
    band, array = hbf.Band(300e9, 0, 1), hbf.ula(4, 50, centered=True)
    # At the Rayleigh distance N d^2 / wavelength, all modes are equally strong.
    near, far = (
        hbf.channel_model("line-of-sight", distance=distance)(KEY, band, array, array) for distance in (10.0, 3000.0)
    )
    close, distant = (np.linalg.svd(exact(channel.dense()[0]), compute_uv=False) for channel in (near, far))
    assert close[-1] > 0.99 * close[0] and distant[1] < 0.01 * distant[0]
    assert complex(far.paths.gain[0]) == pytest.approx(exact(far.dense()).mean(), rel=0.02)


def test_elements_look_where_the_manual_says():
    def decibels(build, aod, aoa, tx, rx):
        return 20 * np.log10(abs(build(hbf.Paths(1, 0, aod, aoa), hbf.Band(28e9, 0, 1), tx, rx).dense().item()))

    for degrees, gain in {0: 8, 30: 5.444, 60: -2.225, 90: -15.006, 180: -22}.items():
        angle = np.radians(degrees)
        assert decibels(hbf.ray_channel, angle, 0, PANEL, ONE) == pytest.approx(gain, abs=1e-3)
        assert decibels(hbf.ray_channel, 0, angle + np.pi, ONE, PANEL) == pytest.approx(gain, abs=1e-3)
        assert decibels(hbf.tap_channel, 0, angle, ONE, PANEL) == pytest.approx(gain, abs=1e-3)


@pytest.mark.parametrize("redraw", [False, pytest.param(True, marks=slow)])
def test_the_papers_model_takes_the_pattern(redraw):
    bare, panels = (hbf.random_channel(KEY, BAND, end, end, paths=1, redraw_gains=redraw) for end in (ONE, PANEL))
    gain = pattern(PANEL, unit(bare.paths.aod, [0])) * pattern(PANEL, unit(bare.paths.aoa, [0]))
    assert_close(panels.dense(), gain * exact(bare.dense()), 1e-5)


@pytest.mark.slow
def test_a_large_downlink_is_formed_in_turn(monkeypatch):
    paths = hbf.random_paths(KEY, BAND, 3, users=2)
    arguments = jnp.asarray(plain.gaussian(0, 6, 6)), paths, BAND, TX, None
    at_once = assembly.assemble(*arguments).dense()
    monkeypatch.setattr(assembly, "LARGEST_STACK", 1)
    assert_close(assembly.assemble(*arguments).dense(), exact(at_once), 1e-6)


@slow
@pytest.mark.parametrize(
    ("name", "settings", "users"), [("cdl-c", {}, None), ("cdl-c", {}, 16), ("paper", {"paths": 480}, 16)]
)
def test_many_rays_take_little_memory(name, settings, users, optimised):
    model, band, array = hbf.channel_model(name, **settings), hbf.Band(3e11, 3e10, 128), hbf.ula(256)
    draw = jax.jit(lambda key: model(key, band, array, None if users else array, users=users))
    assert draw.lower(KEY).compile().memory_analysis().temp_size_in_bytes < 200e6


def test_absorption_of_imported_paths():
    paths, f = hbf.Paths([1, 0], [1e-6, 0], 0), frequencies(BAND)
    clear = exact(hbf.ray_channel(paths, BAND, ONE, ONE).dense()).ravel()
    loss = exact(hbf.gas_attenuation([*f, 300e9], humidity=12)) * SPEED_OF_LIGHT * 1e-9
    for absorption, expected in ((True, loss[:-1]), ("relative", loss[:-1] - loss[-1])):
        channel = hbf.ray_channel(paths, BAND, ONE, ONE, absorption=absorption, humidity=12)
        assert_close(channel.dense().ravel(), clear * 10 ** (-expected / 20), 1e-5)


def test_clusters_are_drawn_as_stated():
    model = hbf.channel_model("clustered", rays=2, angle_spread=1e-3, delay_spread=2e-9)
    paths = model.draw_paths(KEY, BAND, 2000)
    first, second = exact(paths.delay).reshape(-1, 2).T
    np.testing.assert_array_equal(first, second)
    assert stats.kstest(first, stats.expon(scale=2e-9).cdf).pvalue > 1e-3
    assert stats.kstest(exact(paths.gain).real.ravel(), stats.norm(scale=0.05**0.5).cdf).pvalue > 1e-3
    # The difference of two Laplacian offsets has twice the variance, and half the excess kurtosis.
    apart = np.diff(exact(paths.aoa_elevation).reshape(-1, 2)).ravel()
    assert apart.std() == pytest.approx(2**0.5 * 1e-3, rel=0.04)
    assert stats.kurtosis(apart) == pytest.approx(1.5, abs=0.6)
    taps = dataclasses.replace(model, delay_spread=None).draw_paths(KEY, hbf.Band(3e11, 1e9, 32), 2000).delay
    assert stats.kstest(exact(taps)[:, ::2].ravel(), stats.uniform(0, 7e-9).cdf).pvalue > 1e-3


def test_cdl_rays_are_the_tables_and_users_fill_a_sector():
    model, table = hbf.channel_model("cdl-d", delay_spread=1e-7), TABLES["D"]
    link, rows = model.draw_paths(KEY, BAND, None), np.array(table.rows)
    expected = rows[1:, 2:3] + table.spreads[0] * np.sort(RAY_OFFSETS)
    np.testing.assert_allclose(np.sort(np.degrees(link.aod)[1:].reshape(-1, 20)), expected, atol=1e-4)
    assert link.gain[0] == pytest.approx((10 ** (rows[0, 1] / 10) / (10 ** (rows[:, 1] / 10)).sum()) ** 0.5)
    users = hbf.channel_model("cdl-c").draw_paths(KEY, BAND, 500)
    power = abs(exact(users.gain)) ** 2
    np.testing.assert_allclose(power.sum(1), 1, rtol=1e-5)
    means = np.degrees(np.angle((power * np.exp(1j * exact(users.aod))).sum(1)))
    assert abs(means).max() < 60.01 and stats.kstest(means, stats.uniform(-60, 120).cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("name", "settings", "users"),
    [
        pytest.param("clustered", {"angle_spread": 0.2, "delay_spread": 1e-10}, None, marks=slow),
        pytest.param("cdl-d", {"delay_spread": 1e-10}, 2, marks=slow),
        pytest.param("line-of-sight", {"distance": 0.02, "humidity": 9, "temperature": 20}, None, marks=slow),
    ],
)
def test_gradients_match_differences(name, settings, users, double):
    def value(x):
        model = hbf.channel_model(name, **{key: x[4 + i] * size for i, (key, size) in enumerate(settings.items())})
        tx = hbf.upa(2, 2, 0.5 * x[0], orientation=(0.3 * x[1], 0.1, 0), element="3gpp")
        rx = None if users else hbf.ula(2, element="3gpp")
        H = model(KEY, hbf.Band(3e11 * x[2], 3e10 * x[3], 4), tx, rx, users=users).dense()
        return (H * plain.gaussian(0, 4, 2, 4)).real.sum()

    x = jnp.ones(4 + len(settings))
    values = jax.jit(jax.vmap(value))(x[None] + 1e-6 * jnp.vstack([jnp.eye(len(x)), -jnp.eye(len(x))]))
    np.testing.assert_allclose(
        jax.jit(jax.grad(value))(x), -np.diff(values.reshape(2, -1), axis=0)[0] / 2e-6, rtol=1e-4
    )


@pytest.mark.slow
def test_doubts():
    narrow, back = hbf.Band(28e9, 10e6, 6), hbf.ula(1, orientation=(np.pi, 0, 0), element="3gpp")
    for name in ("paper", "clustered", "cdl-a", "line-of-sight"):
        model = hbf.channel_model(name, **({"distance": 3.0} if MODELS[name].physical else {}))
        assert model.doubts(narrow, PANEL, PANEL) == []
        turned = " ".join(model.doubts(narrow, PANEL, back))
        assert ("receive array faces away" in turned) == (name != "clustered") and "transmit" not in turned
    doubt, _ = hbf.channel_model("cdl-a").doubts(BAND, ONE, ONE)
    assert "about 30 ns" in doubt and "only 0.2 ns" in doubt
    assert "wavelengths" in hbf.channel_model("line-of-sight", distance=1e-3).doubts(BAND, ONE, ONE)[0]

    # A long time of flight is no spread, and padding has no say.
    traced = hbf.Paths([[1e-9, 0], [0, 0]], [[1e-5, 0], [0, 0]], 0)
    assert path_warnings(traced, BAND, PANEL, back) == []
    assert ["100%" in doubt for doubt in path_warnings(traced, BAND, back, PANEL)] == [True, True]


@pytest.mark.parametrize(
    ("carrier", "bandwidth", "outside"),
    [(100e9, 2e9, 0), (0.5e9, 1e6, 0), (101e9, 1e9, 1), (28e9, 3e9, 1), (4e8, 1e6, 1)],
)
def test_cdl_warns_outside_its_standard(carrier, bandwidth, outside):
    doubts = hbf.channel_model("cdl-a", delay_spread=1e-10).doubts(hbf.Band(carrier, bandwidth, 6), ONE, ONE)
    assert ["100 GHz" in doubt and "2 GHz" in doubt for doubt in doubts] == [True] * outside


class Boresight(hbf.ChannelModel):
    name: ClassVar[str] = "boresight"

    def draw_paths(self, key, band, users):
        return hbf.Paths(1, 0, 0)


def test_a_users_model_needs_only_its_paths():
    np.testing.assert_allclose(Boresight()(KEY, BAND, PANEL, PANEL).dense(), 10**0.8, rtol=1e-5)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: hbf.channel_model("cdl"), "cdl-a"),
        (lambda: hbf.channel_model("cdl-a", rays=3), "belongs to: clustered"),
        (lambda: hbf.channel_model("clustered", rays=2.5), "whole number"),
        (lambda: hbf.channel_model("clustered", angle_spread=10), "radians"),
        (lambda: hbf.channel_model("cdl-b", delay_spread="30ns"), "numeric"),
        (lambda: hbf.channel_model("line-of-sight"), "needs a distance"),
        (lambda: hbf.channel_model("line-of-sight", distance=1, temperature=288), "Celsius"),
        (lambda: hbf.channel_model("line-of-sight", distance=1)(KEY, hbf.Band(1e12, 1e11, 4), ONE, ONE), "1000 GHz"),
        (lambda: hbf.channel_model("paper")(KEY, BAND, ONE), "either rx"),
        (lambda: Boresight()(KEY, BAND, ONE, users=2), r"shape \(2, path\)"),
        (lambda: hbf.gas_attenuation(300), "in Hz"),
        (lambda: hbf.gas_attenuation(3e11, pressure=101325), "hPa"),
        (lambda: hbf.ula(4, element="patch"), "3gpp"),
        (lambda: hbf.ray_channel(hbf.Paths(1, 0, 0), BAND, ONE, ONE, absorption=True), "times of flight"),
        (lambda: hbf.ray_channel(hbf.Paths(1, 1, 0), BAND, ONE, ONE, absorption="no"), "relative"),
        (lambda: hbf.ray_channel(hbf.Paths(1, 1, 0), BAND, ONE, ONE, humidity=3), "absorption=True"),
    ],
)
def test_mistakes_are_named(build, message):
    with pytest.raises(hbf.InputError, match=message):
        build()
