import dataclasses

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxhbf as hbf
from jaxhbf.methods.catalogue import ARCHITECTURES
from tests.methods.schemes import check_design, marked_schemes

QUICK = {
    *("digital svd", "switch pga-ts", "switch exhaustive", "phase direct", "phase eigen", "phase unfolded"),
    *("subarray-phase sic", "delay-phase dpp", "dynamic-phase penalty-wmmse", "dynamic-delay row-decomposition"),
}


def link(seed, antennas=5, receivers=5, subcarriers=4, paths=4):
    band = hbf.Band(3e11, 6e10, subcarriers)
    return hbf.random_channel(jax.random.key(seed), band, hbf.ula(antennas), hbf.ula(receivers), paths=paths)


@pytest.mark.parametrize(("architecture", "method"), marked_schemes(downlink=False, quick=QUICK))
def test_every_scheme(architecture, method):
    # Five antennas do not divide into the two delays, and four chains on them easily lose rank.
    hardware = ARCHITECTURES[architecture](4)

    @settings(max_examples=6)
    @given(st.integers(0, 2**31 - 1), st.floats(-30, 60))
    def on_random_channels(seed, decibels):
        check_design(link(seed), hardware, method, 10 ** (decibels / 10), seed)

    on_random_channels()
    channel = link(1)
    one_path = dataclasses.replace(channel.paths, gain=np.array([1, 0, 0, 0]))
    for snr in (1e-3, 1e6):
        check_design(hbf.tap_channel(one_path, channel.band, channel.tx, channel.rx), hardware, method, snr, 0)
    check_design(dataclasses.replace(channel, left=channel.left.at[::3].set(0)), hardware, method, 100, 0)
    faint = dataclasses.replace(channel, left=channel.left * 1e-11)
    check_design(faint, hardware, method, 100, 0)
    usual = check_design(channel, hardware, method, 100, 0)
    assert check_design(channel, hardware, method, 100, 0) == usual
    # A power of two changes no digit, so even a search must end in the same place.
    scaled = dataclasses.replace(channel, left=channel.left * 2.0**-36)
    assert check_design(scaled, hardware, method, 100 * 2.0**72, 0) == pytest.approx(usual, rel=0.01)
