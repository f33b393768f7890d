import dataclasses

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxhbf as hbf
from jaxhbf.methods.catalogue import ARCHITECTURES
from tests.methods.schemes import check_design, marked_schemes

KEY = jax.random.key(0)
QUICK = {
    *("digital wmmse", "digital zero-forcing", "switch fp-ts", "switch direct"),
    *("phase sohrabi", "phase omp", "phase altmin", "phase mo-altmin", "phase codebook", "phase two-stage"),
}


def downlink(seed, users=3):
    return hbf.random_channel(jax.random.key(seed), hbf.Band(3e11, 6e10, 4), hbf.ula(5), users=users)


@pytest.mark.parametrize(("architecture", "method"), marked_schemes(downlink=True, quick=QUICK))
def test_every_scheme(architecture, method):
    hardware = ARCHITECTURES[architecture](4)

    @settings(max_examples=6)
    @given(st.integers(0, 2**31 - 1), st.floats(-30, 60), st.lists(st.floats(0.125, 4), min_size=3, max_size=3))
    def on_random_channels(seed, decibels, weights):
        check_design(downlink(seed), hardware, method, 10 ** (decibels / 10), seed, weights)

    on_random_channels()
    channel = downlink(1)
    H = channel.right
    for rows in (H.at[:, 1].set(0), H.at[:, 1].multiply(1e-3), H.at[::3].set(0), H * 1e-11):
        check_design(dataclasses.replace(channel, right=rows), hardware, method, 100, 0)
    # Serving both of two users with one channel would give them at most two bits together.
    twins = dataclasses.replace(channel, right=H.at[:, 1].set(H[:, 0]))
    if method == "block-diagonal":  # By definition it nulls each of them for the other's sake.
        nulled = hbf.design(twins, hardware, method, snr=1e4, key=KEY, weights=[1, 1, 1])
        np.testing.assert_array_equal(hbf.user_rates(twins, nulled, snr=1e4) > 1e-3, [False, False, True])
    elif method == "two-stage":  # By definition it serves both.
        assert check_design(twins, hardware, method, 1e4, 0, [1, 1, 0]) == pytest.approx(2, abs=0.01)
    else:
        assert check_design(twins, hardware, method, 1e4, 0, [1, 1, 0]) > 8
    ignored = hbf.design(channel, hardware, method, snr=100, key=KEY, weights=[1, 0, 1])
    assert hbf.user_rates(channel, ignored, snr=100)[1] < 1e-6


@pytest.mark.parametrize(("users", "chains"), [(1, 2), (4, 2)])
@pytest.mark.parametrize("method", ["fp-ts", "direct"])
@pytest.mark.slow
def test_one_user_and_more_users_than_chains(method, users, chains):
    check_design(downlink(3, users), hbf.Switch(chains), method, 100, 0)


@pytest.mark.slow
def test_one_user_wmmse_is_the_link_optimum():
    channel = downlink(4, 1)
    link = hbf.dense_channel(channel.dense(), channel.band)
    assert check_design(channel, hbf.Digital(), "wmmse", 10, 0) == pytest.approx(
        check_design(link, hbf.Digital(), "svd", 10, 0), rel=1e-5
    )


@pytest.mark.parametrize(
    ("weights", "message"),
    [([1, -1, 1], "at least 0"), ([1, 1], "3 users"), ([0, 0, 0], "zero"), ([1, np.nan, 1], "finite")],
)
def test_bad_weights_are_refused(weights, message):
    with pytest.raises(hbf.InputError, match=message):
        hbf.design(downlink(0), hbf.Digital(), snr=1, key=KEY, weights=weights)
