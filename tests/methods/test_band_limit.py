"""The power limit over the band."""

import jax
import numpy as np
import pytest
import scipy.optimize

import jaxhbf as hbf
from tests.plain import gaussian, link_rate, user_rates

KEY = jax.random.key(0)
FADING = 10 ** (np.array([0, -15, 5, -6, -25, 2]) / 20)[:, None, None]


def powers_of(design):
    return (abs(np.asarray(design.tx.matrix)) ** 2).sum((1, 2))


def water_filled_rate(H, snr, streams):
    gains = snr * np.linalg.svd(H, compute_uv=False)[:, :streams] ** 2
    gains = gains[gains > 0]
    level = scipy.optimize.brentq(lambda level: np.maximum(level - 1 / gains, 0).sum() - len(H), 0, 1e9, xtol=1e-12)
    return np.log2(np.maximum(level * gains, 1)).sum() / len(H)


@pytest.mark.parametrize("snr", [1e-3, 0.1, 100.0])
@pytest.mark.parametrize("method", ["direct", "svd"])
def test_a_digital_link_is_water_filled_over_all_subcarriers(method, snr):
    H = gaussian(0, 6, 3, 5) * FADING
    H[3] = 0
    found = hbf.design(H, hbf.Digital(2), method, snr=snr, key=KEY, power_limit="band")
    best = water_filled_rate(H, snr, 2)
    assert powers_of(found).mean() == pytest.approx(1, abs=1e-5) and powers_of(found)[3] < 1e-9
    assert hbf.rate(H, found, snr=snr) == pytest.approx(best, rel=1e-4)
    assert hbf.rate_bound(H, hbf.Digital(2), snr=snr, power_limit="band") == pytest.approx(best, rel=1e-4)


def test_a_hybrid_link_is_water_filled_between_its_chains():
    H, snr, hardware = gaussian(1, 6, 6, 8) * FADING, 0.05, hbf.Phase(2)
    found = hbf.design(H, hardware, snr=snr, key=KEY, power_limit="band")
    tx, rx = (np.linalg.qr(np.asarray(end.analog, complex))[0] for end in found.ends)
    rate = hbf.rate(H, found, snr=snr)
    assert rate == pytest.approx(water_filled_rate(rx.conj().T @ H @ tx, snr, 2), rel=1e-4)
    assert rate == pytest.approx(link_rate(H, *(np.asarray(end.matrix) for end in found.ends), snr), rel=1e-4)
    assert rate > 1.1 * hbf.rate(H, hbf.design(H, hardware, snr=snr, key=KEY), snr=snr)


@pytest.mark.parametrize("snr", [0.05, 2.0, 100.0])
def test_the_bound_follows_the_limit(snr):
    H, hardware = gaussian(1, 6, 6, 8) * FADING, hbf.Ideal(2)
    rate = hbf.rate(H, hbf.design(H, hardware, snr=snr, key=KEY, power_limit="band"), snr=snr)
    bound = hbf.rate_bound(H, hardware, snr=snr, power_limit="band")
    assert max(rate, hbf.rate_bound(H, hardware, snr=snr)) <= bound <= 1.0001 * water_filled_rate(H, snr, 2)


@pytest.mark.parametrize("snr", [0.03, 1.0, 30.0])
def test_a_downlink_ends_where_a_general_optimiser_gains_little(snr):
    H = gaussian(2, 6, 2, 3) * FADING
    channel = hbf.dense_channel(H, downlink=True)
    found = hbf.design(channel, hbf.Digital(), "wmmse", snr=snr, key=KEY, power_limit="band")

    def loss(numbers):
        F = numbers.view(complex).reshape(6, 3, 2)
        return -user_rates(H, F * np.sqrt(6) / np.linalg.norm(F), snr).sum()

    start = np.asarray(found.tx.matrix, complex) + 0.03 * gaussian(3, 6, 3, 2)
    best = -scipy.optimize.minimize(loss, start.ravel().view(float), method="L-BFGS-B").fun
    assert powers_of(found).mean() == pytest.approx(1, abs=1e-5)
    assert hbf.rate(channel, found, snr=snr) > 0.995 * best


def test_a_fair_objective_shares_the_power_too():
    channel, snr = hbf.dense_channel(gaussian(4, 6, 2, 6) * FADING, downlink=True), 0.05
    found = {
        limit: hbf.design(channel, hbf.Digital(), snr=snr, key=KEY, objective="max-min", power_limit=limit)
        for limit in ("total", "band")
    }
    worst = {limit: hbf.user_rates(channel, one, snr=snr).min() for limit, one in found.items()}
    assert 0.99 < powers_of(found["band"]).mean() <= 1 and worst["band"] > 1.2 * worst["total"]


def test_an_outside_design_is_judged_by_its_mean_power():
    H = gaussian(5, 2, 1, 2)

    def shared(scale=1.0):
        return {"F_BB": scale * np.sqrt([0.75, 0.25])[:, None, None] * np.ones((2, 2, 1))}

    found = hbf.design(H, hbf.Digital(1), shared, snr=1.0, key=KEY, power_limit="band")
    np.testing.assert_allclose(powers_of(found), [1.5, 0.5], rtol=1e-5)
    with pytest.raises(hbf.InputError, match="--power-limit band"):
        hbf.design(H, hbf.Digital(1), shared, snr=1.0, key=KEY)
    with pytest.raises(hbf.InputError, match=r"in the mean over the band, and it is 4"):
        hbf.design(H, hbf.Digital(1), lambda: shared(2.0), snr=1.0, key=KEY, power_limit="band")
