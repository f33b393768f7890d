import jax
import numpy as np

import jaxhbf as hbf
from jaxhbf import study
from tests.plain import gaussian


def test_subcarriers_are_marked_with_whole_numbers():
    channel = hbf.dense_channel(gaussian(0, 3, 4, 4))
    design = hbf.design(channel, hbf.Digital(), "svd", snr=10.0, key=jax.random.key(0))
    figure = study.plot_design(channel, design, np.ones(3))
    axes = [axis for ax in figure.axes for axis in (ax.xaxis, ax.yaxis) if axis.get_label_text() == "Subcarrier"]
    assert len(axes) == 3
    assert all(tick == round(tick) for axis in axes for tick in axis.get_ticklocs())
