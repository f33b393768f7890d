"""The obvious dense NumPy formulas, and the reference data, that the package is held against."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import xarray as xr

import jaxhbf as hbf

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
EXACT = scipy.io.loadmat(DATA / "exact.mat", squeeze_me=True)
RATES = json.loads((DATA / "rates.json").read_text())


def outside_file(name):
    """A file that belongs to someone else and is kept beside the checkout."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"{name} is not here")
    return path


def assert_same(results, other):
    """Two runs of a study differ in their times alone."""
    xr.testing.assert_identical(
        *(one.drop_vars(["seconds", "estimator_seconds"], errors="ignore") for one in (results, other))
    )


def gaussian(seed, *shape):
    generator = np.random.default_rng(seed)
    return (generator.normal(size=shape) + 1j * generator.normal(size=shape)) / np.sqrt(2)


def hermitian(matrix):
    return np.swapaxes(matrix, -1, -2).conj()


def objective(H, F, gain):
    F = np.asarray(F, complex)
    inner = np.linalg.pinv(F) @ hermitian(H) @ H @ F
    return np.linalg.slogdet(np.eye(F.shape[-1]) + gain * inner)[1].mean() / np.log(2)


def link_rate(H, F, W, snr):
    H, F, W = (np.asarray(matrix, complex) for matrix in (H, F, W))
    inner = np.linalg.pinv(W, rtol=1e-9) @ H @ F @ hermitian(H @ F) @ W
    return np.linalg.slogdet(np.eye(W.shape[-1]) + snr * inner)[1].mean() / np.log(2)


def stream_sinr(H, F, W, snr):
    """Behind the MMSE filter, with the other streams as noise."""
    heard = np.sqrt(snr) * hermitian(np.linalg.qr(W)[0]) @ H @ F
    found = []
    for stream in range(heard.shape[2]):
        own, others = heard[..., stream, None], np.delete(heard, stream, 2)
        noise = np.eye(heard.shape[1]) + others @ hermitian(others)
        found.append((hermitian(own) @ np.linalg.solve(noise, own))[:, 0, 0].real)
    return np.transpose(found)


def user_rates(H, F, snr):
    power = snr * abs(np.asarray(H, complex) @ np.asarray(F, complex)) ** 2
    own = np.diagonal(power, axis1=1, axis2=2)
    return np.log2(1 + own / (power.sum(2) - own + 1)).mean(0)


def exact_link():
    band = hbf.Band(300e9, 60e9, 16)
    return hbf.tap_channel(
        hbf.Paths(EXACT["gain"], EXACT["delay"], EXACT["aod"], EXACT["aoa"]), band, hbf.ula(32), hbf.ula(16)
    )


def exact_downlink():
    paths = hbf.Paths(EXACT["users_gain"], EXACT["users_delay"], EXACT["users_aod"])
    return hbf.tap_channel(paths, hbf.Band(300e9, 60e9, 16), hbf.ula(32))


def reference_channels(group):
    data = RATES[group]
    band, array = hbf.Band(data["carrier"], data["bandwidth"], data["subcarriers"]), hbf.ula(data["antennas"])
    for case in data["cases"]:
        gain = np.array(case["gain_real"]) + 1j * np.array(case["gain_imag"])
        paths = hbf.Paths(gain, case["delay"], case["aod"], case.get("aoa", 0.0))
        yield hbf.tap_channel(paths, band, array, array if "aoa" in case else None)


def authors_rate(group, name):
    return np.mean([case["rate"][name] for case in RATES[group]["cases"]])
