"""Arrays that respond on every subcarrier as at the carrier."""

import jax
import numpy as np
import pytest

import jaxhbf as hbf
from jaxhbf import study
from tests.study.own_code import project  # noqa: F401

KEY = jax.random.key(0)
FLAT = hbf.Band(1e11, 4e10, 8, squint=False)


@pytest.mark.parametrize("paths", [2, 9])
def test_paths_are_steered_at_the_carrier_and_keep_their_delays(paths):
    gain, delay, aod, aoa = np.random.default_rng(0).uniform(-1, 1, (4, paths))
    found = hbf.ray_channel(hbf.Paths(gain, 1e-10 * abs(delay), aod, aoa), FLAT, hbf.ula(8), hbf.ula(4)).dense()
    sent, heard = (np.exp(-1j * np.pi * np.outer(np.sin(one), range(size))) for one, size in ((aod, 8), (aoa, 4)))
    turns = np.exp(-2j * np.pi * np.outer((np.arange(8) - 3.5) * 5e9, 1e-10 * abs(delay)))
    np.testing.assert_allclose(found, np.einsum("kl,lr,lt->krt", gain * turns, heard, sent.conj()), atol=1e-4)


def test_a_line_of_sight_keeps_its_direction_over_the_band():
    H = np.asarray(hbf.channel_model("line-of-sight", distance=3.0)(KEY, FLAT, hbf.ula(8), users=1).dense())[:, 0]
    np.testing.assert_allclose(H / H[:, :1], np.tile(H[0] / H[0, 0], (8, 1)), atol=1e-3)


def test_delays_do_not_add_a_squint_of_their_own():
    channel = hbf.ray_channel(hbf.Paths([1.0], 0, 0.9, -0.7), FLAT, hbf.ula(16), hbf.ula(16))
    found = hbf.design(channel, hbf.DelayPhase(1, bits=np.inf, delays=4), "dpp", snr=1.0, key=KEY)
    assert hbf.rate(channel, found, snr=1.0) == pytest.approx(np.log2(257), rel=1e-4)


@pytest.mark.slow
def test_the_estimator_is_told_that_a_file_has_no_squint():
    """Two paths have two gains on each subcarrier, which 32 measurements at 30 dB give to about -42 dB."""
    paths = hbf.Paths(np.array([1, 1j]) / 2**0.5, [0, 2e-11], [0.9, -0.4], [-0.7, 0.5])
    np.save("H.npy", hbf.ray_channel(paths, FLAT, hbf.ula(16), hbf.ula(16)).dense())
    keys = {"axes": "subcarrier,rx,tx", "carrier": 1e11, "bandwidth": 4e10, "tx_rows": 1, "pilots": 16, "snr": 30}

    def error(**more):
        with pytest.warns(UserWarning) as said:
            found = study.design_file("H.npy", "phase", "eigen", rf_chains=2, progress=False, **keys, **more)
        return 10 * np.log10(found.summary["nmse"]), any("--no-squint" in str(one.message) for one in said)

    (told, hinted), (untold, warned) = error(no_squint=True), error()
    assert told < -39 < untold and warned and not hinted
