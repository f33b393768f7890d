"""An outside design gets the rate of its own matrices, whatever their conditioning or scale."""

import warnings

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxhbf as hbf
from tests import plain
from tests.methods import sources

H = plain.gaussian(0, 3, 8, 8)
CHANNEL, PHASES, KEY = hbf.dense_channel(H), hbf.Phase(4, bits=np.inf), jax.random.key(0)
DIGITAL_RATE = plain.link_rate(10 * H, *sources.svd(10 * H, 4), 1)


def close_beams(seed, gap):
    """Four beams of unit moduli, whose condition number is about 1 / gap."""
    generator = np.random.default_rng(seed)
    return np.exp(1j * (generator.uniform(0, 7, (8, 1)) + gap * generator.normal(size=(8, 4))))


def exact_rate(precoder, combiner):
    return plain.link_rate(H, precoder, np.linalg.qr(combiner / abs(combiner).max(-2, keepdims=True))[0], 100)


def designed(matrices, channel=CHANNEL, hardware=PHASES, **keys):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", UserWarning)
        design = hbf.design(channel, hardware, lambda: matrices, snr=100, key=KEY, **keys)
    return design, " ".join(str(one.message) for one in said)


@settings(max_examples=60)
@given(
    st.integers(0, 1000),
    *[st.floats(-11, 0)] * 2,
    *[st.sampled_from([1e-170, 1e-20, 1, 1e30, 1e170])] * 2,
    st.booleans(),
)
def test_any_conditioning_and_scale(seed, tx_gap, rx_gap, analog_scale, combiner_scale, fitted_combiner):
    F_RF, W_RF = close_beams(seed, 10**tx_gap), close_beams(seed + 1, 10**rx_gap)
    right, left = sources.optimum(H, 4)
    F_BB = np.linalg.pinv(F_RF) @ right
    F_BB /= np.linalg.norm(F_RF @ F_BB, axis=(1, 2), keepdims=True)
    W_BB = np.linalg.pinv(W_RF) @ left if fitted_combiner else plain.gaussian(seed, 3, 4, 4)
    matrices = {"F_RF": F_RF * analog_scale, "F_BB": F_BB / analog_scale, "W_RF": W_RF, "W_BB": W_BB * combiner_scale}
    expected = exact_rate(F_RF @ F_BB, W_RF @ W_BB)
    design, said = designed(matrices)
    by_hand = hbf.Design(*(hbf.Beamformer(matrices[f"{end}_RF"], matrices[f"{end}_BB"]) for end in "FW"))
    rates = [hbf.rate(CHANNEL, one, snr=100) for one in (design, by_hand)]
    for rate in (*rates, jax.jit(hbf.rate)(CHANNEL, design, snr=100)):
        assert rate == pytest.approx(expected, rel=1e-3) and rate <= DIGITAL_RATE
    assert "F_RF are almost dependent" in said or tx_gap > -4
    assert "W_RF are almost dependent" in said or rx_gap > -4
    assert not said or min(tx_gap, rx_gap) < -1.5


@given(st.integers(0, 1000), st.floats(-11, 0), st.floats(-11, 0))
def test_missing_digital_matrices_use_the_whole_span(seed, tx_gap, rx_gap):
    F_RF, W_RF = close_beams(seed, 10**tx_gap), close_beams(seed + 1, 10**rx_gap)
    combiner = np.linalg.qr(W_RF)[0]
    expected = exact_rate(sources.behind(10 * plain.hermitian(combiner) @ H, F_RF, True), combiner)
    design, _ = designed({"F_RF": F_RF, "W_RF": W_RF})
    assert hbf.rate(CHANNEL, design, snr=100) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("exponent", [20, 34, 50])
@pytest.mark.parametrize("users", [False, True], ids=["link", "downlink"])
def test_weights_that_cancel_only_in_double_precision_earn_nothing(exponent, users):
    F_RF, F_BB = close_beams(0, 1)[:, [0, 1, 1, 3]], np.zeros((3, 4, 4))
    F_BB[:, 0, 0], F_BB[:, 1, 1] = 0.1, 2.0**exponent * (1 + 2.0**-24) + 0.01
    F_BB[:, 2, 1] = 0.02 - F_BB[:, 1, 1]
    channel, combiner = hbf.dense_channel(H[:, :4], downlink=True) if users else CHANNEL, close_beams(1, 1)
    design, said = designed({"F_RF": F_RF, "F_BB": F_BB} | ({} if users else {"W_RF": combiner}), channel, project=True)
    rate = hbf.rate(channel, design, snr=100)
    assert "too ill-conditioned to build" in said and rate < DIGITAL_RATE
    if exponent < 50:  # Beyond that, double precision does not define the product either.
        expected = plain.user_rates(H[:, :4], F_RF @ F_BB, 100).sum() if users else exact_rate(F_RF @ F_BB, combiner)
        assert rate == pytest.approx(expected, rel=1e-3)


@pytest.mark.slow
def test_each_users_combiner_may_be_ill_conditioned():
    blocks, W_RF = plain.gaussian(1, 3, 2, 8, 8), np.stack([close_beams(0, 1), close_beams(1, 1e-7)])
    channel, F_RF = hbf.dense_channel(blocks), close_beams(2, 1)
    basis = np.linalg.qr(W_RF)[0]
    design, said = designed({"F_RF": F_RF, "W_RF": W_RF}, channel)
    plainly, _ = designed({"F_RF": F_RF, "W_RF": basis}, channel, rx_architecture=hbf.Ideal(4))
    np.testing.assert_allclose(hbf.rate(channel, design, snr=100), hbf.rate(channel, plainly, snr=100), rtol=1e-3)
    assert "W_RF" in said


def test_a_precoder_of_extreme_scale_is_warned_of_or_scaled_down():
    matrices = {"F_RF": close_beams(0, 1), "F_BB": plain.gaussian(0, 3, 4, 4), "W_RF": close_beams(1, 1)}
    assert "less than 90%" in designed(matrices | {"F_BB": matrices["F_BB"] * 1e-170})[1]
    design, _ = designed(matrices | {"F_BB": matrices["F_BB"] * 1e170}, project=True)
    expected = exact_rate(sources.unit(matrices["F_RF"] @ matrices["F_BB"]), matrices["W_RF"])
    assert hbf.rate(CHANNEL, design, snr=100) == pytest.approx(expected, rel=1e-3)


@pytest.mark.slow
def test_a_digital_end_needs_no_matrix():
    analog = close_beams(0, 1)
    design, _ = designed({"F_RF": analog}, rx_architecture=hbf.Digital())
    expected = plain.link_rate(H, sources.behind(10 * H, analog, True), np.eye(8), 100)
    assert hbf.rate(CHANNEL, design, snr=100) == pytest.approx(expected, rel=1e-4) and design.rx.analog is None
    design, _ = designed({"W_RF": analog}, hardware=hbf.Digital(), rx_architecture=PHASES)
    expected = plain.link_rate(
        plain.hermitian(H), sources.behind(10 * plain.hermitian(H), analog, True), np.eye(8), 100
    )
    assert hbf.rate(CHANNEL, design, snr=100) == pytest.approx(expected, rel=1e-4)
