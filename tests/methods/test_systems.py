"""Hardware for each end, and users with arrays, against plain NumPy."""

import dataclasses

import jax
import numpy as np
import pytest
import scipy.linalg

import jaxhbf as hbf
from jaxhbf.methods.sizes import capped_chains
from tests import plain

KEY, BAND, SNR = jax.random.key(0), hbf.Band(300e9, 30e9, 4), 10.0
USERS, RX, TX = 2, 3, 8
H = plain.gaussian(0, 4, USERS, RX, TX)
WEIGHTS = np.array([1.0, 2.0])


def arrays():
    return hbf.dense_channel(H, BAND, hbf.ula(TX), hbf.ula(RX))


def link():
    return hbf.random_channel(KEY, BAND, hbf.ula(TX), hbf.ula(6))


def run(channel, hardware, method="direct", **more):
    return hbf.design(channel, hardware, method, snr=SNR, key=KEY, **more)


def product(analog, digital):
    return np.asarray(digital, complex) if analog is None else np.asarray(analog, complex) @ np.asarray(digital)


def plain_rates(H, design):
    F, rates = product(design.tx.analog, design.tx.digital), np.zeros(H.shape[:2])
    assert (np.linalg.norm(F, axis=(1, 2)) <= 1).all()
    for k, user in np.ndindex(rates.shape):
        W = product(None if design.rx.analog is None else design.rx.analog[user], design.rx.digital[user])[k]
        heard = np.split(SNR**0.5 * plain.hermitian(scipy.linalg.orth(W)) @ H[k, user] @ F[k], H.shape[1], axis=1)
        powers = [part @ plain.hermitian(part) for part in heard]
        total = np.eye(len(powers[0])) + sum(powers)
        rates[k, user] = np.log2(np.linalg.det(total).real / np.linalg.det(total - powers[user]).real)
    return rates.mean(0)


def water_filled(gains, weights):
    low, high = 0, 1e6
    for _ in range(100):
        level = (low + high) / 2
        powers = np.maximum(weights * level - 1 / gains, 0)
        low, high = (level, high) if powers.sum() < 1 else (low, level)
    return (weights * np.log2(1 + gains * powers)).sum()


def plain_block_diagonal(H, streams, weights):
    def gains(users, user):
        null = scipy.linalg.null_space(np.concatenate(np.delete(users, user, 0)))
        return SNR * np.linalg.svd(users[user] @ null)[1][:streams] ** 2

    every = [np.concatenate([gains(users, user) for user in range(len(users))]) for users in H]
    return np.mean([water_filled(one, weights.repeat(streams)) for one in every])


def judged(design):
    expected = plain_rates(H, design)
    np.testing.assert_allclose(hbf.user_rates(arrays(), design, snr=SNR), expected, rtol=1e-4)
    assert hbf.rate(H, design, snr=SNR, weights=WEIGHTS) == pytest.approx(expected @ WEIGHTS, rel=1e-4)
    return expected @ WEIGHTS


def test_block_diagonal_is_numpys():
    found = run(arrays(), hbf.Digital(), "block-diagonal", weights=WEIGHTS)
    assert found.rx.digital.shape == (USERS, 4, RX, 2)
    assert judged(found) == pytest.approx(plain_block_diagonal(H, 2, WEIGHTS), rel=1e-4)


@pytest.mark.slow
def test_wmmse_ends_where_plain_wmmse_gains_no_more():
    found = run(arrays(), hbf.Digital(), "wmmse", weights=WEIGHTS)
    assert judged(found) > plain_block_diagonal(H, 2, WEIGHTS)
    rates = []
    for G, F in zip(SNR**0.5 * H, np.asarray(found.tx.matrix, complex), strict=True):
        for _ in range(200):
            own = np.stack([G[user] @ part for user, part in enumerate(np.split(F, USERS, 1))])
            U = np.linalg.solve(np.eye(RX) + G @ F @ plain.hermitian(G @ F), own)
            M = np.linalg.inv(np.eye(2) - plain.hermitian(U) @ own)
            pull = WEIGHTS[:, None, None] * plain.hermitian(G) @ U @ M
            ridge = np.einsum("u,uab,ubc,uac->", WEIGHTS, U, M, U.conj()).real
            F = np.linalg.solve((pull @ plain.hermitian(U) @ G).sum(0) + ridge * np.eye(TX), np.concatenate(pull, 1))
            F /= np.linalg.norm(F)
        rates.append(WEIGHTS @ np.log2(np.linalg.det(M).real))
    assert judged(found) == pytest.approx(np.mean(rates), rel=2e-3)


@pytest.mark.slow
def test_one_user_with_an_array_is_a_link():
    channel = hbf.dense_channel(H[:, :1])
    optimum = np.mean([water_filled(SNR * np.linalg.svd(one)[1] ** 2, np.ones(RX)) for one in H[:, 0]])
    found = run(channel, hbf.Digital())
    assert hbf.rate(channel, found, snr=SNR) == pytest.approx(optimum, rel=1e-4)
    alone = hbf.Design(found.tx, hbf.Beamformer(None, found.rx.digital[0]))
    assert hbf.rate(channel, found, snr=SNR, converter_bits=2) == pytest.approx(
        float(hbf.rate(H[:, 0], alone, snr=SNR, converter_bits=2)), rel=1e-4
    )


@pytest.mark.slow
def test_arrays_of_one_antenna_change_nothing():
    bare, one = (hbf.random_channel(KEY, BAND, hbf.ula(TX), rx, users=2) for rx in (None, hbf.ula(1)))
    np.testing.assert_allclose(one.dense(), bare.dense(), atol=1e-6)
    designs = [(channel, run(channel, hbf.Digital(), "block-diagonal")) for channel in (bare, one)]
    for bits in (None, 3):
        first, second = (float(hbf.rate(*pair, snr=SNR, converter_bits=bits)) for pair in designs)
        assert first == pytest.approx(second, rel=1e-5)
    expected = plain_block_diagonal(np.asarray(bare.dense(), complex)[:, :, None], 1, np.ones(2))
    assert hbf.rate(*designs[0], snr=SNR) == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
def test_direct_is_feasible_and_between_block_diagonal_and_digital():
    ends = {"hardware": hbf.Phase(4), "rx_architecture": hbf.Phase(2, bits=1), "weights": WEIGHTS}
    direct, baseline = (run(arrays(), method=method, **ends) for method in ("direct", "block-diagonal"))
    assert judged(baseline) < judged(direct) < judged(run(arrays(), hbf.Digital(), "wmmse", weights=WEIGHTS))
    for found in (direct, baseline):
        assert found.rx.settings["phases"].shape == (USERS, RX, 2)
        np.testing.assert_allclose(found.rx.analog**2, 1, atol=1e-5)
        np.testing.assert_allclose(found.tx.analog**4, 1, atol=1e-5)
    analog = run(arrays(), method=lambda: {"F_RF": direct.tx.analog, "W_RF": direct.rx.analog}, **ends)
    assert judged(analog) == pytest.approx(judged(direct), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tx", "rx"), [(hbf.Phase(3), hbf.Switch(2)), (hbf.Digital(), hbf.Phase(2)), (hbf.Phase(2), hbf.Digital())]
)
def test_direct_on_unlike_ends(tx, rx):
    channel = link()
    found, dense = run(channel, tx, rx_architecture=rx), np.asarray(channel.dense(), complex)
    optimum = np.mean([water_filled(SNR * np.linalg.svd(one)[1][:2] ** 2, np.ones(2)) for one in dense])
    expected = plain.link_rate(dense, found.tx.matrix, found.rx.matrix, SNR)
    assert hbf.rate(channel, found, snr=SNR) == pytest.approx(expected, rel=1e-4)
    assert 0.75 * optimum < expected < optimum
    assert [end.analog is None for end in (found.tx, found.rx)] == [isinstance(end, hbf.Digital) for end in (tx, rx)]
    checked = run(channel, tx, lambda: found, rx_architecture=rx)
    assert hbf.rate(channel, checked, snr=SNR) == pytest.approx(expected, rel=1e-4)


def test_design_link_hands_each_end_its_hardware():
    seen = []

    class Own(hbf.Method):
        unlike_ends = True

        def __call__(self, problem, key):
            def design_end(gains, aperture, hint, key, hardware):
                seen.append((hardware.bits, aperture.chains))
                return hardware.initial(key, aperture), hbf.Report.of()

            return hbf.design_link(problem, key, design_end)

    found = jax.eval_shape(lambda: run(link(), hbf.Phase(3), Own(), rx_architecture=hbf.Phase(2, bits=1)))
    assert seen == [(2, 3), (1, 2)] and found.rx.digital.shape == (4, 2, 2)


@pytest.mark.parametrize("model", ["paper", "clustered"])
def test_each_users_block_is_its_own_link(model):
    tx, rx, model = hbf.ula(TX), hbf.ula(RX), hbf.channel_model(model)
    channel = model(KEY, BAND, tx, rx, users=USERS)
    assert channel.downlink and channel.users == channel.user_count == USERS
    last = jax.tree.map(lambda leaf: leaf[-1], channel.paths)
    if model.name == "paper":
        # The paper's downlink has conjugate gains.
        weights = hbf.tap_channel(channel.paths, BAND, tx).dense()[:, -1]
        np.testing.assert_allclose(channel.dense()[:, RX], weights, atol=1e-5)
    else:
        np.testing.assert_allclose(channel.dense()[:, RX:], hbf.ray_channel(last, BAND, tx, rx).dense(), atol=1e-4)


def test_an_estimates_error_follows_each_users_gain():
    exact = plain.gaussian(1, 64, 2, 4, 8) * np.array([1, 1e-3])[:, None, None] * np.array([1, 1, 1, 0])[:, None]
    estimate = hbf.noisy_estimate(KEY, hbf.dense_channel(exact), 0.1)
    error = (abs(np.reshape(estimate.dense(), exact.shape) - exact) ** 2).mean((0, 3))
    assert estimate.users == 2
    np.testing.assert_allclose(error / (abs(exact) ** 2).mean((0, 2, 3))[:, None], 0.1, rtol=0.2)


def test_a_function_is_told_of_both_ends_and_each_user_is_judged():
    told, combiners = {}, np.ones((USERS, RX, 2))
    combiners[1, 2, 0] = 0.5

    def own(**given):
        told.update(given)
        return {"F_RF": np.ones((TX, 4)), "W_RF": combiners}

    with pytest.raises(hbf.InputError, match=r"User 1 .*W_RF is not one that the switch"):
        run(arrays(), hbf.Phase(4), own, rx_architecture=hbf.Switch(2))
    np.testing.assert_allclose(told["H"], H, atol=1e-6)
    assert [told[name] for name in ("users", "streams", "rf_chains", "rx_rf_chains", "rx_delays")] == [2, 2, 4, 2, None]


@pytest.mark.parametrize(
    ("channel", "hardware", "method", "more", "cause"),
    [
        (arrays, hbf.Digital(), "zero-forcing", {}, "single-antenna users only.*wmmse"),
        (arrays, hbf.Phase(4), "direct", {"streams": 3}, "3 for each of 2 users.*use 1 to 2"),
        (arrays, hbf.Phase(4), "direct", {"rx_architecture": hbf.Phase(4)}, "receive antennas: use 1 to 3"),
        (arrays, hbf.Phase(1), "block-diagonal", {}, "use 2 RF chains"),
        (link, hbf.Phase(4), "direct", {"rx_architecture": hbf.Phase(2), "streams": 3}, "use 1 to 2"),
        (link, hbf.Switch(4), "pga-ts", {"rx_architecture": hbf.Phase(2)}, "at the receiver.*direct"),
        (lambda: H, hbf.Phase(4), "direct", {}, "dense_channel"),
        (
            lambda: dataclasses.replace(arrays(), rx=None, users=None),
            hbf.Phase(4),
            "direct",
            {"rx_architecture": hbf.Phase(1)},
            "no hardware to choose",
        ),
    ],
)
def test_refusals(channel, hardware, method, more, cause):
    with pytest.raises(hbf.InputError, match=cause):
        run(channel(), hardware, method, **more)


def test_capped_chains_are_put_into_words():
    assert "antennas (2)" in capped_chains(hbf.Phase(4), 2)
    assert not any(capped_chains(*case) for case in [(hbf.Phase(4), 4), (hbf.Digital(4), 2), (hbf.Phase(4), None)])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("hardware", "method", "receiver"),
    [(hbf.Digital(), "wmmse", None), (hbf.SubarrayPhase(4), hbf.Direct(effort=0.1), hbf.Phase(2))],
)
def test_users_with_arrays_under_jit_and_vmap(double, hardware, method, receiver):
    def rate(snr):
        found = hbf.design(arrays(), hardware, method, rx_architecture=receiver, snr=snr, key=KEY)
        return hbf.rate(arrays(), found, snr=snr)

    snrs = np.array([1.0, 100.0])
    np.testing.assert_allclose(jax.jit(jax.vmap(rate))(snrs), [rate(snr) for snr in snrs], rtol=1e-6)
