"""No baseline is worse than a plain NumPy version of its source, with and without squint, at a high and a low SNR."""

import jax
import numpy as np
import pytest
import scipy.stats

import jaxhbf as hbf
from tests import plain
from tests.methods import sources

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("optimised")]
ANTENNAS, TRIALS = 32, 12
MESH, RUNS = np.ones((ANTENNAS, 4)), sources.runs(ANTENNAS, 4)
CONDITIONS = pytest.mark.parametrize(("bandwidth", "snr"), [(0.0, 100.0), (2e11, 100.0), (2e11, 0.2)])


def atoms(array, angles, elevations=0.0):
    travel = np.stack(np.broadcast_arrays(np.cos(elevations) * np.sin(angles), np.sin(elevations)))
    return np.exp(-2j * np.pi * np.asarray(array.positions, float)[:, 1:] @ travel)


def omp(channel, H, _):
    paths = channel.paths
    ends = atoms(channel.tx, paths.aod, paths.aod_elevation), atoms(channel.rx, paths.aoa, paths.aoa_elevation)
    return sources.omp(H, 4, 2, *ends)


def ratios(channel):
    return np.asarray(channel.band.ratios, float)


LINK = {
    "svd": (hbf.Digital(), lambda _, H, __: sources.svd(H, 4)),
    "eigen": (hbf.Phase(), lambda _, H, __: sources.eigen(H, 4, 2)),
    "sohrabi": (hbf.Phase(), lambda _, H, __: sources.sohrabi(H, 4, 2)),
    "omp": (hbf.Phase(), omp),
    "altmin": (hbf.Phase(), lambda _, H, rng: sources.altmin(H, 4, 2, rng)),
    "mo-altmin": (hbf.Phase(), lambda _, H, rng: sources.mo_altmin(H, 4, 2, rng)),
    "codebook": (hbf.Phase(), lambda _, H, __: sources.codebook(H, MESH, 2)),
    "codebook on sub-arrays": (hbf.SubarrayPhase(), lambda _, H, __: sources.codebook(H, RUNS, 2)),
    "altmin on sub-arrays": (hbf.SubarrayPhase(), lambda _, H, rng: sources.subarray_altmin(H, 4, 2, rng)),
    "sic": (hbf.SubarrayPhase(), lambda _, H, __: sources.sic(H, 4, 2)),
    "dpp": (
        hbf.DelayPhase(),
        lambda c, H, _: sources.dpp(H, 2, 2, ratios(c), np.sin(c.paths.aod), np.sin(c.paths.aoa)),
    ),
    "penalty-wmmse": (hbf.DynamicPhase(), lambda _, H, rng: sources.penalty_wmmse(H, 4, 2, rng)),
    "row-decomposition": (hbf.DynamicDelay(), lambda c, H, rng: sources.row_decomposition(H, 4, 2, ratios(c), rng)),
}
DOWNLINK = {
    "wmmse": (hbf.Digital(), lambda _, H, rng: sources.wmmse(H, rng)),
    "zero-forcing": (hbf.Digital(), lambda _, H, __: sources.zero_forcing(H)),
    "sohrabi": (hbf.Phase(), lambda _, H, rng: sources.sohrabi_downlink(H, 4, 2, rng)),
    "codebook": (hbf.Phase(), lambda _, H, rng: sources.codebook_downlink(H, MESH, 2, rng)),
    "codebook on sub-arrays": (hbf.SubarrayPhase(), lambda _, H, rng: sources.codebook_downlink(H, RUNS, 2, rng)),
}


def paired_rates(draw, hardware, method, source, snr, seen=lambda channel: channel):
    """Our rate and the source's on each channel."""
    for trial in range(TRIALS):
        channel_key, key = jax.random.split(jax.random.key(trial))
        channel = draw(channel_key)
        H = np.sqrt(snr) * np.asarray(channel.dense(), complex)
        theirs = source(channel, H, np.random.default_rng(trial))
        ours = hbf.rate(channel, hbf.design(seen(channel), hardware, method.split()[0], snr=snr, key=key), snr=snr)
        yield float(ours), plain.user_rates(H, theirs, 1).sum() if channel.downlink else plain.link_rate(H, *theirs, 1)


def assert_not_worse(pairs):
    """Searches from other starts end elsewhere, so ours may be 1% lower, or as much as chance explains."""
    ours, theirs = np.transpose(list(pairs))
    assert ours.mean() >= 0.98 * theirs.mean()
    assert scipy.stats.ttest_rel(ours, 0.99 * theirs, alternative="less").pvalue > 0.05


@CONDITIONS
@pytest.mark.parametrize("method", LINK)
def test_link(method, bandwidth, snr):
    band, array, (hardware, source) = hbf.Band(3e11, bandwidth, 8), hbf.ula(ANTENNAS), LINK[method]
    assert_not_worse(
        paired_rates(lambda key: hbf.random_channel(key, band, array, array), hardware, method, source, snr)
    )


@CONDITIONS
@pytest.mark.parametrize("method", DOWNLINK)
def test_downlink(method, bandwidth, snr):
    band, array, (hardware, source) = hbf.Band(3e11, bandwidth, 8), hbf.ula(ANTENNAS), DOWNLINK[method]
    assert_not_worse(
        paired_rates(lambda key: hbf.random_channel(key, band, array, users=4), hardware, method, source, snr)
    )


@pytest.mark.parametrize("with_band", [True, False])
@pytest.mark.parametrize("array", [hbf.ula(64), hbf.upa(8, 8)], ids=["line", "plane"])
def test_omp_on_a_dense_channel_does_as_well_as_the_source_on_the_true_paths(array, with_band):
    band = hbf.Band(3e11, 6e10, 16)

    def draw(key):
        paths = hbf.random_paths(key, band)
        up = jax.random.uniform(jax.random.fold_in(key, 1), (2, 4), minval=-1)
        return hbf.tap_channel(hbf.Paths(paths.gain, paths.delay, paths.aod, paths.aoa, *up), band, array, array)

    def dense(channel):
        return hbf.dense_channel(channel.dense(), band if with_band else None, array, array, rank=4)

    assert_not_worse(paired_rates(draw, hbf.Phase(), "omp", omp, 100.0, dense))


def test_default_fp_ts_has_converged():
    methods = [hbf.FpTabu(), hbf.FpTabu(steps=500, pga_steps=100, momentum=False)]
    default, long = np.mean(
        [
            [
                hbf.rate(channel, hbf.design(channel, hbf.Switch(), method, snr=100, key=key), snr=100)
                for method in methods
            ]
            for key in jax.random.split(jax.random.key(0), 6)
            for channel in [hbf.random_channel(key, hbf.Band(3e11, 3e10, 128), hbf.ula(256), users=4)]
        ],
        axis=0,
    )
    assert default >= 0.99 * long
