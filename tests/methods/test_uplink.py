"""The uplink, against dense formulas and exhaustive search."""

import itertools

import jax
import numpy as np
import pytest
import scipy.optimize

import jaxhbf as hbf
from jaxhbf.methods.catalogue import ARCHITECTURES, METHODS
from tests.plain import gaussian, hermitian

KEY = jax.random.key(0)
DETECTORS = ["mmse", "sic"]
BAND = hbf.Band(100e9, 20e9, 4)


def uplink_of(H, detector="mmse"):
    return hbf.uplink(hbf.dense_channel(H, downlink=True), detector)


def log_det(T):
    return np.linalg.slogdet(np.eye(T.shape[-2]) + T @ hermitian(T))[1] / np.log(2)


def dense_rates(H, F_RF, W, snr, detector):
    """Each user's, where the base station gets `F_RF^T H_u^T conj(W_u) s`. H is (subcarrier, user, rx, tx)."""
    basis = np.eye(H.shape[3]) if F_RF is None else np.linalg.qr(np.asarray(F_RF, complex))[0]
    each = [np.sqrt(snr) * basis.swapaxes(-1, -2) @ H[:, u].swapaxes(1, 2) @ W[u].conj() for u in range(len(W))]

    def together(users):
        return log_det(np.concatenate([each[0][..., :0], *(each[u] for u in users)], 2)).mean()

    heard = [[v for v in range(len(W)) if detector == "mmse" or v >= u] for u in range(len(W))]
    return np.array([together(some) - together([v for v in some if v != u]) for u, some in enumerate(heard)])


def rates_of(channel, design, snr):
    H = np.asarray(channel.dense(), complex).reshape(channel.shape[0], channel.user_count, -1, channel.shape[2])
    return dense_rates(H, design.tx.analog, np.asarray(design.rx.matrix, complex), snr, channel.detector)


def user_powers(design):
    return (abs(np.asarray(design.rx.matrix)) ** 2).sum((2, 3))


@pytest.mark.parametrize("snr", [1e-3, 1.0, 1e4])
@pytest.mark.parametrize(("users", "chains"), [(3, 3), (2, 4), (5, 2)])
@pytest.mark.parametrize("detector", DETECTORS)
def test_single_antenna_users_get_the_textbook_rates(detector, users, chains, snr):
    H = gaussian(0, 4, users, 8)
    found = hbf.design(channel := uplink_of(H, detector), hbf.Phase(chains), "eigen", snr=snr, key=KEY)
    T = np.linalg.qr(np.asarray(found.tx.analog, complex))[0].T @ H.swapaxes(1, 2)
    gram = np.eye(users) + snr * hermitian(T) @ T
    rates = hbf.user_rates(channel, found, snr=snr)
    if detector == "sic":
        assert rates.sum() == pytest.approx(np.linalg.slogdet(gram)[1].mean() / np.log(2), rel=1e-4)
    else:
        np.testing.assert_allclose(rates, -np.log2(np.diagonal(np.linalg.inv(gram), 0, 1, 2).real).mean(0), rtol=2e-4)
    np.testing.assert_allclose(rates, rates_of(channel, found, snr), rtol=2e-4)
    np.testing.assert_allclose(user_powers(found), 1, rtol=1e-5)


def test_the_saved_combiner_is_the_mmse_filter():
    H, snr = gaussian(1, 4, 3, 8), 5.0
    found = hbf.design(channel := uplink_of(H), hbf.Phase(4), "eigen", snr=snr, key=KEY)
    F = np.asarray(found.tx.matrix, complex)
    powers = snr * abs(F.swapaxes(1, 2) @ H.swapaxes(1, 2)) ** 2
    own = np.diagonal(powers, 0, 1, 2)
    sinr = own / (powers.sum(2) - own + (abs(F) ** 2).sum(1))
    np.testing.assert_allclose(hbf.stream_sinr(channel, found, snr=snr), sinr, rtol=1e-3)


def every_span(antennas, chains):
    columns = np.array(list(itertools.product((0, 1), repeat=antennas)), float)[1:]
    return np.linalg.qr(columns[np.array(list(itertools.combinations(range(len(columns)), chains)))].swapaxes(1, 2))[0]


def best_switches(H, snr, detector, weights):
    T = np.sqrt(snr) * every_span(H.shape[2], 2).swapaxes(1, 2)[:, None] @ H.swapaxes(1, 2)[None]
    if detector == "mmse":
        errors = np.diagonal(np.linalg.inv(np.eye(H.shape[1]) + hermitian(T) @ T), 0, 2, 3).real
        return (-np.log2(errors).mean(1) @ weights).max()
    tails = np.stack([log_det(T[..., user:]).mean(1) for user in range(H.shape[1] + 1)], 1)
    return (-np.diff(tails) @ weights).max()


@pytest.mark.parametrize(("snr", "weights"), [(0.1, [1, 1]), (30.0, [1, 1]), (3.0, [1, 2, 0.5])])
@pytest.mark.parametrize("detector", DETECTORS)
def test_direct_is_within_three_percent_of_exhaustive_search(detector, snr, weights):
    for seed in range(8):
        H, keys = gaussian(seed, 4, len(weights), 6), {"snr": snr, "weights": np.array(weights, float)}
        channel, best = uplink_of(H, detector), best_switches(H, snr, detector, np.array(weights))
        found = hbf.design(channel, hbf.Switch(2), key=jax.random.key(seed), **keys)
        assert 0.97 * best <= hbf.rate(channel, found, **keys) <= 1.0001 * best
        assert best <= hbf.rate_bound(channel, hbf.Switch(2), **keys)
    found = hbf.design(channel, hbf.Switch(2), "exhaustive", key=KEY, **keys)
    assert hbf.rate(channel, found, **keys) == pytest.approx(best, rel=1e-4)


def sum_capacity(H, snr, rounds=60):
    """By iterative water-filling (Yu, Rhee, Boyd and Cioffi, 2004). H is (user, rx, tx)."""
    G = np.sqrt(snr) * H.swapaxes(1, 2)
    heard = np.zeros((len(G), G.shape[1], G.shape[1]), complex)
    for user in list(range(len(G))) * rounds:
        noise = np.eye(G.shape[1]) + heard.sum(0) - heard[user]
        gains, modes = np.linalg.eigh(hermitian(G[user]) @ np.linalg.solve(noise, G[user]))
        level = scipy.optimize.brentq(lambda level, g=gains: np.maximum(level - 1 / g, 0).sum() - 1, 0, 1e9)
        heard[user] = G[user] @ (modes * np.maximum(level - 1 / gains, 0)) @ hermitian(G[user] @ modes)
    return np.linalg.slogdet(np.eye(G.shape[1]) + heard.sum(0))[1] / np.log(2)


@pytest.mark.parametrize("snr", [0.05, 1.0, 100.0])
def test_digital_arrays_reach_the_sum_capacity(snr):
    H = gaussian(2, 3, 2, 2, 5)
    channel = hbf.uplink(hbf.dense_channel(H), "sic")
    found = hbf.design(channel, hbf.Digital(4), snr=snr, key=KEY)
    capacity = np.mean([sum_capacity(one, snr) for one in H])
    assert hbf.rate(channel, found, snr=snr) == pytest.approx(capacity, rel=1e-3)
    assert capacity <= hbf.rate_bound(channel, hbf.Digital(4), snr=snr)
    np.testing.assert_allclose(user_powers(found), 1, rtol=1e-5)


@pytest.mark.parametrize("detector", DETECTORS)
def test_users_with_arrays_send_through_their_own_hardware(detector):
    channel, snr = hbf.uplink(hbf.dense_channel(gaussian(3, 4, 2, 4, 12)), detector), 10.0
    found = hbf.design(channel, hbf.Phase(4), snr=snr, key=KEY, rx_architecture=hbf.Switch(2))
    assert set(np.unique(found.rx.analog)) == {0, 1} and found.rx.digital.shape == (2, 4, 2, 2)
    np.testing.assert_allclose(hbf.user_rates(channel, found, snr=snr), rates_of(channel, found, snr), rtol=2e-4)
    np.testing.assert_allclose(user_powers(found), 1, rtol=1e-4)
    assert hbf.rate(channel, found, snr=snr) <= hbf.rate_bound(channel, hbf.Phase(4), snr=snr)


def test_the_bound_of_a_digital_base_station_is_the_rate_of_sic():
    H = gaussian(4, 4, 3, 8)
    assert hbf.rate_bound(uplink_of(H), hbf.Digital(), snr=0.3) == pytest.approx(log_det(0.3**0.5 * H).mean(), rel=1e-4)


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize("objective", ["max-min", "proportional-fair"])
def test_fair_objectives_choose_the_powers_that_a_grid_finds(objective, detector):
    H, snr = gaussian(5, 1, 2, 1) * np.array([1, 6])[:, None], 10.0
    channel, measure = uplink_of(H, detector), np.min if objective == "max-min" else lambda r: np.sqrt(r.prod())
    found = hbf.design(channel, hbf.Digital(), snr=snr, key=KEY, objective=objective)
    levels = [np.roll([1, level], turn) for level in np.geomspace(1e-2, 1, 400) for turn in (0, 1)]
    best = max(measure(dense_rates(H[:, :, None], None, one.reshape(2, 1, 1, 1), snr, detector)) for one in levels)
    assert measure(rates_of(channel, found, snr)) == pytest.approx(best, rel=0.01)
    assert user_powers(found).max() <= 1.00001


@pytest.mark.slow
@pytest.mark.parametrize("rx", [1, 3])
def test_max_min_lifts_the_weakest_user_on_hybrid_hardware(rx):
    H = gaussian(6, 4, 3, rx, 8) * np.array([1, 0.2, 3])[:, None, None]
    channel = hbf.uplink(hbf.dense_channel(H) if rx > 1 else hbf.dense_channel(H[:, :, 0], downlink=True))
    keys = {"snr": 10.0, "key": KEY} | ({"rx_architecture": hbf.Phase(1)} if rx > 1 else {})
    fair, greedy = (hbf.design(channel, hbf.Phase(2), objective=one, **keys) for one in ("max-min", "sum-rate"))
    rates = rates_of(channel, fair, 10.0)
    np.testing.assert_allclose(hbf.user_rates(channel, fair, snr=10.0), rates, rtol=1e-3)
    assert rates.min() > max(2 * rates_of(channel, greedy, 10.0).min(), 0.9 * rates.max())


def test_each_user_water_fills_the_band_under_its_limit():
    H, snr = gaussian(7, 6, 2, 3) * 10 ** (np.array([0, -15, 5, -6, -25, 2]) / 20)[:, None, None], 0.2
    found = hbf.design(channel := uplink_of(H, "sic"), hbf.Digital(), snr=snr, key=KEY, power_limit="band")

    def loss(amplitudes):
        amplitudes = amplitudes.reshape(6, 2, 1)
        return -log_det(np.sqrt(snr / (amplitudes**2).mean(0)) * amplitudes * H).mean()

    best = -scipy.optimize.minimize(loss, np.ones(12)).fun
    assert hbf.rate(channel, found, snr=snr) == pytest.approx(best, rel=1e-3)
    assert best <= hbf.rate_bound(channel, hbf.Digital(), snr=snr, power_limit="band")
    np.testing.assert_allclose(user_powers(found).mean(1), 1, rtol=1e-5)


SCHEMES = [
    (hardware, name)
    for name, method in METHODS.items()
    for hardware in [one for one, kind in ARCHITECTURES.items() if method.serves(kind, "uplink")][
        : None if name == "direct" else 1
    ]
]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:unfolded is untrained")
@pytest.mark.parametrize(("hardware", "method"), SCHEMES)
def test_every_scheme_lies_between_chance_and_the_bound(hardware, method):
    channel, snr = hbf.uplink(hbf.random_channel(KEY, BAND, hbf.ula(8), users=2), "sic"), 10.0
    architecture = ARCHITECTURES[hardware](2)
    found = hbf.design(channel, architecture, method, snr=snr, key=KEY)
    np.testing.assert_allclose(hbf.user_rates(channel, found, snr=snr), rates_of(channel, found, snr), rtol=1e-3)
    H, full = np.asarray(channel.dense())[:, :, None], np.ones((2, 1, 1, 1))
    chance = np.mean([dense_rates(H, gaussian(seed, 8, 2), full, snr, "sic").sum() for seed in range(20)])
    assert (method != "random") * chance < hbf.rate(channel, found, snr=snr)
    assert hbf.rate(channel, found, snr=snr) <= hbf.rate_bound(channel, architecture, snr=snr)


def test_an_own_function_designs_the_base_station_and_may_set_the_powers():
    H, seen = gaussian(8, 4, 2, 8), {}

    def mine(H, uplink, detector, amplitudes=None):
        seen.update(uplink=uplink, detector=detector)
        return {"F_RF": np.exp(-1j * np.angle(H[0])).T, "W_BB": amplitudes}

    channel, hardware = uplink_of(H, "sic"), hbf.Phase(2, bits=np.inf)
    amplitudes = np.array([1, 0.5]).reshape(2, 1, 1, 1).repeat(4, 1)
    for given, powers in ((None, [1, 1]), (amplitudes, [1, 0.25])):
        found = hbf.design(channel, hardware, lambda H, a=given: mine(H, True, "sic", a), snr=2.0, key=KEY)
        np.testing.assert_allclose(user_powers(found)[:, 0], powers, rtol=1e-5)
        np.testing.assert_allclose(hbf.user_rates(channel, found, snr=2.0), rates_of(channel, found, 2.0), rtol=2e-4)
    seen.clear()
    hbf.design(channel, hardware, mine, snr=2.0, key=KEY)
    assert seen == {"uplink": True, "detector": "sic"}
    with pytest.raises(hbf.InputError, match=r"User 0 .* exceeds the power limit.*W_BB"):
        hbf.design(channel, hardware, lambda H: mine(H, True, "sic", 2 * amplitudes), snr=2.0, key=KEY)
    with pytest.raises(hbf.InputError, match="keep the names F_RF"):
        hbf.design(channel, hardware, lambda: {"W_RF": np.ones((8, 2))}, snr=2.0, key=KEY)


def test_an_estimate_keeps_the_direction():
    channel = uplink_of(gaussian(9, 2, 2, 4), "sic")
    sounding = hbf.sound(KEY, channel, hbf.Digital(), 4, snr=100.0)
    assert hbf.estimate(sounding, "least-squares").detector == hbf.noisy_estimate(KEY, channel, 0.1).detector == "sic"


def test_the_base_station_draws_the_power_of_a_receiver():
    hardware = hbf.Switch(4)
    assert hbf.power(hardware, 64, uplink=True) == pytest.approx(sum(hbf.power_by_end(hardware, 8, 64)["rx"].values()))
    assert hbf.power_by_end(hardware, 64, 8, uplink=True)["rx"] == hbf.power_by_end(hardware, 8)["tx"]


@pytest.mark.parametrize(
    ("hardware", "keys", "message"),
    [
        (hbf.Switch(2), {"method": "fp-ts"}, "in an uplink. These methods fit: direct"),
        (hbf.Digital(), {"method": "zero-forcing"}, "in an uplink"),
        (hbf.Phase(2), {"power_limit": "per-antenna"}, "does not send in an uplink"),
        (hbf.Phase(2), {"objective": hbf.Sensing([0.1], 2.0)}, "needs the base station to send"),
        (hbf.Phase(2), {"digital_stage": "zero-forcing"}, "the detector separates"),
        (hbf.Phase(2), {"differentiable": True}, "links and downlinks"),
        (hbf.Switch(3), {"method": "exhaustive"}, "limit is 2\\^20"),
    ],
)
def test_what_has_no_meaning_is_refused(hardware, keys, message):
    with pytest.raises(hbf.InputError, match=message):
        hbf.design(uplink_of(gaussian(0, 2, 2, 8)), hardware, snr=1.0, key=KEY, **keys)


def test_a_link_has_no_uplink_and_a_design_keeps_to_its_direction():
    H = gaussian(0, 2, 2, 8)
    with pytest.raises(hbf.InputError, match="needs users"):
        hbf.uplink(hbf.dense_channel(H))
    downlink = hbf.dense_channel(H, downlink=True)
    with pytest.raises(hbf.InputError, match="users' precoders"):
        hbf.rate(hbf.uplink(downlink), hbf.design(downlink, hbf.Digital(), snr=1.0, key=KEY), snr=1.0)
    with pytest.raises(hbf.InputError, match="no combiner"):
        hbf.rate(downlink, hbf.design(hbf.uplink(downlink), hbf.Digital(), snr=1.0, key=KEY), snr=1.0)
