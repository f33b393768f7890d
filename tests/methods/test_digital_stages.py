"""Digital stages that replace a method's own."""

import jax
import numpy as np
import pytest

import jaxhbf as hbf
from tests.plain import gaussian, hermitian, user_rates

KEY = jax.random.key(0)


def basis(end):
    return np.linalg.qr(np.asarray(end.analog, complex))[0]


def stream_powers(design):
    return (abs(np.asarray(design.tx.matrix)) ** 2).sum(1)


def inverse_at_equal_power(T, regularisation):
    beams = hermitian(T) @ np.linalg.inv(T @ hermitian(T) + regularisation * np.eye(T.shape[1]))
    return beams / np.linalg.norm(beams, axis=1, keepdims=True) / np.sqrt(T.shape[1])


@pytest.mark.parametrize("stage", ["equal-power", "zero-forcing"])
def test_a_link_sends_on_its_modes_with_equal_power(stage):
    H, snr = gaussian(0, 3, 6, 8), 0.05
    own, found = (hbf.design(H, hbf.Phase(3), "sohrabi", snr=snr, key=KEY, digital_stage=one) for one in (None, stage))
    modes = np.linalg.svd(hermitian(basis(found.rx)) @ H @ basis(found.tx), compute_uv=False)
    np.testing.assert_allclose(hbf.stream_sinr(H, found, snr=snr), snr / 3 * modes**2, rtol=1e-3)
    np.testing.assert_array_equal(found.tx.settings["phases"], own.tx.settings["phases"])
    assert stream_powers(own).min() < 1e-6


@pytest.mark.parametrize(("stage", "regularised"), [("equal-power", 1), ("zero-forcing", 0)])
@pytest.mark.parametrize(("hardware", "method"), [(hbf.Phase(4), "sohrabi"), (hbf.Digital(), "wmmse")])
def test_a_downlink_inverts_its_effective_channel(hardware, method, stage, regularised):
    H, snr = gaussian(1, 3, 3, 8) * np.array([1, 0.1, 3])[:, None], 2.0
    channel = hbf.dense_channel(H, downlink=True)
    found = hbf.design(channel, hardware, method, snr=snr, key=KEY, digital_stage=stage)
    T = H if found.tx.analog is None else H @ basis(found.tx)
    expected = user_rates(T, inverse_at_equal_power(T, regularised * 3 / snr), snr)
    np.testing.assert_allclose(hbf.user_rates(channel, found, snr=snr), expected, rtol=1e-3)
    np.testing.assert_allclose(stream_powers(found), 1 / 3, rtol=1e-4)


def test_zero_forcing_separates_the_streams_of_users_with_arrays():
    H = gaussian(2, 3, 2, 3, 8)
    found = hbf.design(
        hbf.dense_channel(H), hbf.Digital(4), snr=100.0, key=KEY, digital_stage="zero-forcing", streams=2
    )
    strongest = hermitian(np.linalg.svd(H)[0][..., :2]) @ H
    heard = abs(strongest.reshape(3, 4, 8) @ np.asarray(found.tx.matrix))
    np.testing.assert_allclose(heard * (1 - np.eye(4)), 0, atol=1e-4)
    np.testing.assert_allclose(stream_powers(found), 1 / 4, rtol=1e-4)


def test_best_water_fills_behind_a_method_that_does_not():
    H, snr, keys = gaussian(3, 3, 6, 8), 0.05, {"snr": 0.05, "key": KEY, "power_limit": "band"}
    own, found = (hbf.design(H, hbf.Phase(3), "eigen", digital_stage=one, **keys) for one in (None, "best"))
    between = hermitian(basis(own.rx)) @ H @ basis(own.tx)
    assert hbf.rate(H, found, snr=snr) == pytest.approx(
        float(hbf.rate_bound(between, hbf.Digital(3), snr=snr, power_limit="band")), rel=1e-4
    )
    assert hbf.rate(H, found, snr=snr) > 1.1 * hbf.rate(H, own, snr=snr)


def test_best_follows_the_objective_and_says_how_far():
    channel = hbf.dense_channel(gaussian(4, 2, 2, 6) * np.array([1, 0.2])[:, None], downlink=True)
    with pytest.warns(UserWarning, match="follows max-min in its digital stage only"):
        found = hbf.design(
            channel, hbf.Phase(2), "sohrabi", snr=3.0, key=KEY, objective="max-min", digital_stage="best"
        )
    rates = hbf.user_rates(channel, found, snr=3.0)
    assert rates.min() > 0.97 * rates.max()


@pytest.mark.parametrize("stage", ["best", "equal-power"])
def test_an_own_digital_matrix_is_replaced_whatever_its_power(stage):
    H, analog = gaussian(5, 3, 2, 6), np.eye(6, 2) + np.eye(6, 2, -3)
    channel, keys = hbf.dense_channel(H, downlink=True), {"snr": 3.0, "key": KEY, "digital_stage": stage}
    found, plain = (
        hbf.design(channel, hbf.Switch(2), lambda own=own: {"F_RF": analog, "F_BB": own}, **keys)
        for own in (9 * np.ones((3, 2, 2)), None)
    )
    np.testing.assert_allclose(found.tx.digital, plain.tx.digital)
    assert np.allclose(stream_powers(found), 0.5, rtol=1e-4) == (stage == "equal-power")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"digital_stage": "zero-forcing"}, "cannot separate 3 streams with 2 RF chains"),
        ({"digital_stage": "mmse"}, "no digital stage 'mmse'"),
        ({"digital_stage": "best", "differentiable": True}, "no derivative"),
    ],
)
def test_what_has_no_meaning_is_refused(keys, message):
    with pytest.raises(hbf.InputError, match=message):
        hbf.design(hbf.dense_channel(gaussian(0, 2, 3, 8), downlink=True), hbf.Phase(2), snr=1.0, key=KEY, **keys)
