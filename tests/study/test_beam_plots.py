import jax
import numpy as np
import pytest
from scipy.special import diric

import jaxhbf as hbf
from jaxhbf import study
from jaxhbf.study.plots.beams import plot_squint
from tests.plain import gaussian


def test_subcarriers_are_marked_with_whole_numbers():
    channel = hbf.dense_channel(gaussian(0, 3, 4, 4))
    design = hbf.design(channel, hbf.Digital(), "svd", snr=10.0, key=jax.random.key(0))
    figure = study.plot_design(channel, design, np.ones(3))
    axes = [axis for ax in figure.axes for axis in (ax.xaxis, ax.yaxis) if axis.get_label_text() == "Subcarrier"]
    assert len(axes) == 3
    assert all(tick == round(tick) for axis in axes for tick in axis.get_ticklocs())


@pytest.mark.parametrize("antennas", [16, 8192])
def test_the_squint_plot_draws_each_beam_to_its_peak(double, antennas):
    figure = plot_squint(hbf.ula(antennas), hbf.Band(3e11, 3e10, 4), 0.6)
    for line, ratio in zip(figure.axes[0].lines, (0.9625, 1, 1.0375), strict=True):
        degrees, gains = line.get_data()
        expected = abs(diric(np.pi * (ratio * np.sin(np.radians(degrees)) - np.sin(0.6)), antennas))
        np.testing.assert_allclose(gains, expected, atol=1e-6)
        assert gains.max() > 0.99
