"""What must hold for every scheme, on any channel."""

import math

import jax
import numpy as np
import pytest

import jaxhbf as hbf
from jaxhbf.hardware.architecture import aperture_of
from jaxhbf.hardware.feasibility.verdict import judge_end, judge_power
from jaxhbf.hardware.wiring import blocks
from jaxhbf.methods.catalogue import ARCHITECTURES, METHODS
from tests import plain


def every_scheme(downlink):
    return [
        (name, method)
        for name, kind in ARCHITECTURES.items()
        for method in METHODS
        if METHODS[method].serves(kind, "downlink" if downlink else "link")
    ]


def marked_schemes(downlink, quick):
    """Compiling a scheme takes seconds, so all but the `quick` ones, which run every method's code, are slow tests."""
    schemes = every_scheme(downlink)
    return [pytest.param(*scheme, marks=[] if " ".join(scheme) in quick else pytest.mark.slow) for scheme in schemes]


def on_blocks(hardware, settings, antennas, rows, response):
    """A sub-array network's matrix, one block at a time."""
    chains = min(hardware.rf_chains, antennas)
    block_of = blocks(hbf.Aperture(antennas, chains, rows=rows))
    entries = settings["switches"] if "switches" in settings else np.exp(1j * settings["phases"])
    analog = np.zeros((1 if response is None else len(response), antennas, chains), complex)
    for chain in range(chains):
        (fed,) = np.nonzero(block_of == chain)
        analog[:, fed, chain] = entries[fed, chain]
        if response is not None:
            analog[:, fed, chain] *= response[
                :, np.arange(len(fed)) * min(hardware.delays, len(fed)) // len(fed), chain
            ]
    return analog[0] if response is None else analog


def analog_from_settings(hardware, settings, antennas, band, rows=1):
    """Checks that the settings are feasible, and gives the matrix that they make."""
    settings = {name: np.asarray(value, float) for name, value in settings.items()}
    frequencies = np.asarray(band.frequencies, float)
    for name in {"switches", "connections"} & set(settings):
        assert np.isin(settings[name], (0, 1)).all()
    if "connections" in settings:
        assert (settings["connections"].reshape(antennas, -1).sum(1) == 1).all()
    if "phases" in settings:
        assert (settings["phases"] >= 0).all() and (settings["phases"] < 2 * np.pi).all()
        if hardware.bits != math.inf:
            notches = settings["phases"] * 2**hardware.bits / (2 * np.pi)
            np.testing.assert_allclose(notches, notches.round(), atol=1e-5)
    if "delays" in settings:
        assert (settings["delays"] >= 0).all()
        assert settings["delays"].max() <= (antennas - 1) / 2 / float(band.carrier) * (1 + 1e-6)
        response = np.exp(-2j * np.pi * np.multiply.outer(frequencies, settings["delays"]))
    if hardware.name.startswith("subarray"):
        return on_blocks(hardware, settings, antennas, rows, response if "delays" in settings else None)
    match hardware.name:
        case "ideal":
            return settings["real"] + 1j * settings["imaginary"]
        case "switch":
            return settings["switches"]
        case "phase":
            return np.exp(1j * settings["phases"])
        case "dynamic-phase":
            return settings["connections"] * np.exp(1j * settings["phases"])
        case "delay-phase":
            return np.exp(1j * settings["phases"]) * response[:, np.arange(antennas) * response.shape[1] // antennas]
    return np.einsum("njq,kq->knj", settings["connections"], response)


def check_design(channel, hardware, method, snr, seed, weights=None):
    """Designs, checks all that must hold, and gives the rate."""
    design = hbf.design(channel, hardware, method, snr=snr, key=jax.random.key(seed), weights=weights)
    assert design.status <= hbf.Status.STEP_LIMIT
    for end, array in ((design.tx, channel.tx), (design.rx, channel.rx)):
        if end is not None and hardware.name != "digital":
            np.testing.assert_allclose(
                end.analog,
                analog_from_settings(hardware, end.settings, array.antennas, channel.band, array.rows),
                atol=1e-4,
            )
            assert np.max(np.linalg.matrix_rank(np.asarray(end.analog))) == min(hardware.rf_chains, array.antennas)
            aperture = aperture_of(hardware, array, channel.band)
            judged = judge_end("F", np.asarray(end.analog), np.asarray(end.digital), hardware, aperture, project=False)
            assert judged.settings.keys() == end.settings.keys()
            assert np.linalg.norm(judged.analog @ judged.digital - end.matrix) <= 1e-3 * np.linalg.norm(end.matrix)
    assert judge_power(design.tx.analog, design.tx.digital, snr=snr, project=False)[1] == 0
    assert (np.linalg.norm(np.asarray(design.tx.matrix, complex), axis=(1, 2)) ** 2).max() <= 1 + 1e-6
    rate, H = float(hbf.rate(channel, design, snr=snr, weights=weights)), np.asarray(channel.dense(), complex)
    if channel.downlink:
        expected = plain.user_rates(H, design.tx.matrix, snr) @ (np.ones(H.shape[1]) if weights is None else weights)
    else:
        expected = plain.link_rate(H, design.tx.matrix, design.rx.matrix, snr)
    assert rate > 0
    assert rate == pytest.approx(expected, rel=1e-3, abs=1e-12)
    # No linear scheme beats the capacity with cooperating receivers.
    gains = snr * np.linalg.svd(H, compute_uv=False) ** 2
    bound = np.log1p(gains * np.asarray(hbf.water_filling(gains))).sum(1).mean() / np.log(2)
    assert rate <= bound * (1 if weights is None else max(weights)) * (1 + 1e-3)
    return rate
