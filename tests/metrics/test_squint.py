import itertools

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import diric

import jaxhbf as hbf
from jaxhbf.metrics import squint
from jaxhbf.numerics.fourier import fourier_sums
from tests.command import jaxhbf
from tests.plain import gaussian


def integral(function, low, high):
    edges = np.linspace(low, high, 41)
    return sum(quad(function, a, b, epsabs=1e-6, limit=200)[0] for a, b in itertools.pairwise(edges))


BAND = hbf.Band(300e9, 90e9, 5)
RATIOS = 1 + (np.arange(5) - 2) * 0.3 / 5


def test_ratio_by_definition_and_closed_form():
    defined = integral(lambda sine: np.mean(abs((1 - RATIOS) * sine)) * 48 * 0.4, -1, 1) / 2
    for array in (hbf.ula(48, 0.4), hbf.upa(48, 3, (0.4, 2.0)), hbf.upa(5, 48, 0.4)):
        assert hbf.squint_ratio(array, BAND) == pytest.approx(defined, rel=1e-5)
        assert hbf.squint_ratio(array, BAND, approximate=True) == pytest.approx(48 * 0.4 * 0.3 / 8, rel=1e-5)
    slope = jax.grad(lambda spacing: hbf.squint_ratio(hbf.ula(48, spacing), BAND))(0.4)
    assert slope == pytest.approx(defined / 0.4, rel=1e-4)


def test_gain_and_pattern_are_the_dirichlet_kernel():
    sines = np.linspace(-1, 1, 33)
    beam = np.exp(-1j * np.pi * np.arange(16) * 0.5)
    expected = abs(diric(np.pi * (RATIOS[:, None] * sines - 0.5), 16))
    np.testing.assert_allclose(hbf.array_gain(hbf.ula(16), BAND, beam, np.arcsin(sines)), expected, atol=1e-5)
    beamformer = hbf.Beamformer(beam[:, None], np.ones((5, 1, 1)))
    np.testing.assert_allclose(
        hbf.beam_pattern(hbf.ula(16), BAND, beamformer, np.arcsin(sines)), 16 * expected**2, atol=1e-3
    )


def test_expected_gains_match_integration():
    array, switches = hbf.ula(48), np.random.default_rng(0).integers(0, 2, 48)
    phase = integral(lambda sine: abs(diric(np.pi * (1 - RATIOS) * sine, 48)).mean(), -1, 1) / 2
    switch = integral(
        lambda sine: abs(np.exp(-1j * np.pi * np.outer(RATIOS, range(48)) * sine) @ switches).mean(), -1, 1
    )
    assert hbf.expected_gain(array, BAND) == pytest.approx(phase, abs=1e-4)
    assert hbf.expected_gain(array, BAND, switches) == pytest.approx(
        switch / 2 / np.sqrt(48 * switches.sum()), abs=1e-4
    )
    formula = 2 / (3 * 0.9) * integral(lambda x: abs(np.sinc(4 * x)), 0, 0.9) + 1 / 3
    assert hbf.expected_gain(array, BAND, approximate=True) == pytest.approx(formula, abs=1e-4)
    assert hbf.expected_gain(array, BAND, switches, approximate=True) == pytest.approx(2 / 3 * np.sqrt(switches.mean()))


@pytest.mark.parametrize("axis", range(3))
def test_a_line_has_one_squint_ratio_along_any_axis(axis):
    line = hbf.AntennaArray(np.outer(np.arange(4) / 2, np.eye(3)[axis]))
    assert hbf.squint_ratio(line, hbf.Band(3e11, 3e10, 8)) == pytest.approx(4 * 0.5 * 0.1 / 8)


@given(st.integers(0, 2**31 - 1), st.floats(0, 500))
def test_fourier_sums_are_the_plain_sums(seed, reach):
    weights, cycles = gaussian(seed, 9), np.random.default_rng(seed).uniform(-reach, reach, 9)
    with jax.enable_x64():
        found = fourier_sums(jax.numpy.asarray(weights), jax.numpy.asarray(cycles), 16)
    np.testing.assert_allclose(found, np.exp(-2j * np.pi * np.outer(np.arange(17) / 16, cycles)) @ weights, atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("yaw", [0, 0.7])
def test_expected_gain_of_an_uneven_or_turned_line_and_its_slope(yaw):
    places = np.sort(np.random.default_rng(0).uniform(-12, 12, 48))
    lags = np.outer(np.sin(np.arcsin((np.arange(20000) + 0.5) / 10000 - 1) - yaw), places)

    def plain(scale):
        return np.mean([abs(np.exp(2j * np.pi * scale * (ratio - 1) * lags).mean(1)) for ratio in RATIOS])

    def ours(scale):
        line = hbf.AntennaArray(scale * np.outer(places, [0, 1, 0]), orientation=(yaw, 0, 0))
        return hbf.expected_gain(line, BAND)

    value, slope = jax.jit(jax.value_and_grad(ours))(1.0)
    assert [value, ours(1.0)] == pytest.approx([plain(1)] * 2, abs=1e-4)
    assert slope == pytest.approx((plain(1.001) - plain(0.999)) / 0.002, abs=1e-3)


def test_nothing_is_lost_without_bandwidth():
    assert hbf.expected_gain(hbf.ula(48), hbf.Band(3e11, 0, 5)) == pytest.approx(1)


def mean_kernel(antennas, ratios):
    """The Dirichlet kernel's mean size over the sines, with 50 points in each lobe."""
    counts = [int(25 * antennas * abs(ratio)) + 1000 for ratio in ratios]
    sines = ((np.arange(count) + 0.5) / count for count in counts)
    return np.mean(
        [abs(diric(np.pi * ratio * sine, antennas)).mean() for ratio, sine in zip(ratios, sines, strict=True)]
    )


@pytest.mark.slow
def test_expected_gains_of_a_very_long_line():
    band, offsets = hbf.Band(3e11, 3e10, 4), (np.arange(4) - 1.5) / 40
    assert hbf.expected_gain(hbf.ula(65536), band) == pytest.approx(mean_kernel(65536, offsets), rel=1e-3)
    assert hbf.expected_gain(hbf.ula(4096), band, np.ones(4096)) == pytest.approx(
        mean_kernel(4096, 1 + offsets), rel=1e-3
    )


def test_a_pattern_never_holds_all_angles_by_all_antennas():
    array, angles = hbf.ula(65536), np.linspace(-1, 1, 4001)
    gain = jax.jit(lambda beam: hbf.array_gain(array, BAND, beam, angles)).lower(np.ones(65536)).compile()
    assert gain.memory_analysis().temp_size_in_bytes < 100 * squint.BLOCK


@pytest.mark.slow
def test_the_command_on_a_very_long_line(tmp_path, optimised):
    def loss(subcarriers):
        offsets = ((np.arange(subcarriers) + 0.5) / subcarriers - 0.5) / 10
        return -10 * np.log10(np.mean(diric(np.pi * offsets * np.sqrt(0.5), 65536) ** 2))

    flags = ("--carrier", "300GHz", "--bandwidth", "30GHz", "--plot", tmp_path / "squint.png")
    out = jaxhbf("squint", "--antennas", 65536, *flags).out
    assert "ratio is 410." in out
    assert f"lose {loss(128):.1f} dB over the band" in out and f"many more they lose {loss(10**6):.1f} dB" in out
    assert f"gain is {mean_kernel(65536, (np.arange(64) + 0.5) / 1280):.2g} of" in out
