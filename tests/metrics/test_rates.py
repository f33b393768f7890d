import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats

import jaxhbf as hbf
from jaxhbf.impairments.converters import distortion
from tests import plain
from tests.plain import EXACT, gaussian, hermitian

KEY = jax.random.key(0)


def test_link_rate_matches_the_authors(double):
    F, W = EXACT["F"].astype(float), EXACT["W"].astype(float)
    root = np.linalg.inv(np.linalg.cholesky(F.T @ F)).T / 2
    design = hbf.Design(hbf.Beamformer(F, np.tile(root, (16, 1, 1))), hbf.Beamformer(W, np.tile(np.eye(4), (16, 1, 1))))
    assert hbf.rate(plain.exact_link(), design, snr=100) == pytest.approx(EXACT["link_rate"], abs=1e-10, rel=0)


def test_sum_rate_matches_the_authors(double):
    design = hbf.Design(hbf.Beamformer(EXACT["F"].astype(float), EXACT["users_F_BB"].transpose(2, 0, 1)))
    channel, weights = plain.exact_downlink(), EXACT["users_weights"]
    assert hbf.rate(channel, design, snr=100, weights=weights) == pytest.approx(
        EXACT["users_sum_rate"], abs=1e-10, rel=0
    )
    np.testing.assert_allclose(
        hbf.user_rates(channel, design, snr=100), plain.user_rates(channel.dense(), design.tx.matrix, 100)
    )


@pytest.mark.slow
def test_the_best_rate_is_differentiable_through_a_design(double):
    def best(spacing):
        channel = hbf.random_channel(KEY, hbf.Band(3e11, 3e10, 4), hbf.ula(6, spacing), hbf.ula(5), paths=2)
        return hbf.rate(channel, hbf.design(channel, hbf.Digital(3), snr=10, key=KEY), snr=10)

    both = jax.jit(jax.value_and_grad(best))
    assert both(0.4)[1] == pytest.approx(float(both(0.4 + 1e-6)[0] - both(0.4 - 1e-6)[0]) / 2e-6, abs=1e-5)


def test_distortion_is_that_of_the_best_quantiser():
    for bits in (1, 2, 3, 4):
        levels = np.linspace(-2, 2, 2**bits)
        for _ in range(1500):
            edges = np.concatenate([[-np.inf], (levels[1:] + levels[:-1]) / 2, [np.inf]])
            mass = np.diff(scipy.stats.norm.cdf(edges))
            levels = -np.diff(scipy.stats.norm.pdf(edges)) / mass
        assert distortion(jnp.array(float(bits))) == pytest.approx(1 - mass @ levels**2, rel=2e-3)


@pytest.mark.parametrize("hybrid", [True, False])
def test_converters_against_the_covariances(double, hybrid):
    H, snr, rho = gaussian(0, 3, 5, 6), 7.0, 0.1175
    F, W = (gaussian(1, 6, 3), gaussian(2, 5, 3)) if hybrid else (np.eye(6), np.eye(5))
    B, C = gaussian(3, 3, F.shape[1], 2), gaussian(4, 3, W.shape[1], 2)
    B = B / np.linalg.norm(F @ B, axis=(1, 2)).max()

    def mean_diagonal(covariance):
        return np.diag(np.diag(covariance.mean(0)))

    dac = F @ (rho * (1 - rho) * mean_diagonal(B @ hermitian(B))) @ hermitian(F)
    sent = F @ B @ hermitian(F @ B)
    power = np.trace(sent.mean(0)).real
    scale = snr * power / ((1 - rho) ** 2 * power + np.trace(dac).real)
    signal = scale * (1 - rho) ** 2 * hermitian(W) @ H @ sent @ hermitian(H) @ W
    noise = hermitian(W) @ (scale * H @ dac @ hermitian(H) + np.eye(5)) @ W
    noise = (1 - rho) ** 2 * noise + rho * (1 - rho) * mean_diagonal(signal + noise)
    ratio = np.linalg.solve(hermitian(C) @ noise @ C, (1 - rho) ** 2 * hermitian(C) @ signal @ C)
    design = hbf.Design(hbf.Beamformer(F if hybrid else None, B), hbf.Beamformer(W if hybrid else None, C))
    expected = np.linalg.slogdet(np.eye(2) + ratio)[1].mean() / np.log(2)
    assert hbf.rate(H, design, snr=snr, converter_bits=2) == pytest.approx(expected)
    assert hbf.rate(H, design, snr=snr, converter_bits=24) == pytest.approx(plain.link_rate(H, F @ B, W @ C, snr))
    assert jax.grad(lambda bits: hbf.rate(H, design, snr=snr, converter_bits=bits))(2.5) > 0

    users, downlink = H[:, :2], hbf.Design(design.tx)
    heard = scale * (1 - rho) ** 2 * abs(users @ F @ B) ** 2
    own = np.diagonal(heard, axis1=1, axis2=2)
    rest = heard.sum(2) - own + 1 + scale * np.diagonal(users @ dac @ hermitian(users), axis1=1, axis2=2).real
    np.testing.assert_allclose(
        hbf.user_rates(users, downlink, snr=snr, converter_bits=2), np.log2(1 + own / rest).mean(0)
    )


def test_a_design_for_another_size_is_refused():
    design = hbf.Design(hbf.Beamformer(None, np.ones((2, 4, 1))), hbf.Beamformer(None, np.ones((2, 3, 1))))
    with pytest.raises(hbf.InputError, match="does not fit"):
        hbf.rate(np.ones((2, 4, 3)), design, snr=1)


def test_a_precoder_above_the_power_limit_is_warned_of():
    design = hbf.Design(hbf.Beamformer(np.ones((4, 1)), np.ones((1, 1, 1))))
    with pytest.warns(UserWarning, match="4 times the power limit"):
        assert hbf.rate(np.ones((1, 4)), design, snr=1) == pytest.approx(np.log2(17))


def test_an_array_is_a_downlink_in_silence_only_if_the_caller_says_so():
    H, F = gaussian(0, 3, 2, 6), gaussian(1, 3, 6, 2)
    F = F / np.linalg.norm(F, axis=(1, 2), keepdims=True)
    design, expected = hbf.Design(hbf.Beamformer(None, F)), pytest.approx(plain.user_rates(H, F, 10).sum(), rel=1e-5)
    for judge in (hbf.rate, hbf.subcarrier_rates):
        with pytest.warns(UserWarning, match="no combiner, so the array's 2 rows") as caught:
            assert judge(H, design, snr=10).mean() == expected
        assert len(caught) == 1
        # Any other warning is an error.
        assert judge(hbf.dense_channel(H, downlink=True), design, snr=10).mean() == expected
        assert judge(H, design, snr=10, weights=[1, 1]).mean() == expected
    assert hbf.user_rates(H, design, snr=10).sum() == expected
    one_row = hbf.rate(H[:, :1], hbf.Design(hbf.Beamformer(None, F[..., :1])), snr=10)
    assert one_row == pytest.approx(plain.link_rate(H[:, :1], F[..., :1], np.ones((3, 1, 1)), 10), rel=1e-5)


def test_matrices_that_do_not_chain_are_refused():
    with pytest.raises(hbf.InputError, match="does not fit a digital one"):
        hbf.rate(np.ones((1, 4)), hbf.Design(hbf.Beamformer(np.ones((4, 2)), np.ones((1, 3, 1)))), snr=1)
