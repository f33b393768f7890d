import itertools

import jax
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import diric

import jaxhbf as hbf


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
