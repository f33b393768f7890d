"""The strongest modes, the rank and the factors of large channels, against NumPy's SVD."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxhbf as hbf
from jaxhbf.channel.channel import numerical_rank
from jaxhbf.channel.modes import has_many_modes, strongest_modes, transmit_root
from jaxhbf.numerics import factor
from tests.plain import gaussian, hermitian

ROWS, COLUMNS = 72, 64
INDEX = np.arange(COLUMNS)
SPECTRA = {
    "gaussian": np.linalg.svd(gaussian(0, ROWS, COLUMNS), compute_uv=False),
    "equal": np.ones(COLUMNS),
    "almost equal": 1 - INDEX / 3000,
    "one above a floor": np.where(INDEX < 1, 1, 1e-3 * (1 - INDEX / 200)),
    "steep": 0.1**INDEX,
    "rank two": 1.0 * (INDEX < 2),
    "tiny": 1e-22 * 0.9**INDEX,
    "zero": np.zeros(COLUMNS),
}
strongest = jax.jit(strongest_modes, static_argnums=(1, 2))


def with_values(values, seed=0, subcarriers=3):
    left, right = (np.linalg.qr(gaussian(seed + size, subcarriers, size, len(values)))[0] for size in (ROWS, COLUMNS))
    return left * values @ hermitian(right)


def link(left, right):
    left, right = (None if part is None else jnp.asarray(part) for part in (left, right))
    return hbf.Channel(left, right, None, hbf.ula(COLUMNS), hbf.ula(ROWS), None)


@pytest.mark.parametrize("name", SPECTRA)
def test_strongest_modes_are_those_of_the_svd(name):
    values = SPECTRA[name]
    H, noise = with_values(values), 2e-6 * values[0]
    rx, gains, tx = (np.asarray(part)[..., :4] for part in strongest(link(None, H), 4, 5e-4)[:3])
    np.testing.assert_allclose(gains, np.tile(values[:4], (3, 1)), rtol=3e-4, atol=noise)
    np.testing.assert_allclose(H @ tx, rx * gains[:, None], atol=noise)
    for basis in (rx, tx):
        np.testing.assert_allclose(hermitian(basis) @ basis, np.tile(np.eye(4), (3, 1, 1)), atol=1e-5)


@pytest.mark.parametrize("rank", [None, 20, 100])
def test_the_root_keeps_all_energy_and_begins_with_the_modes(rank):
    channel = link(
        *((gaussian(1, 3, ROWS, rank), gaussian(2, 3, rank, COLUMNS)) if rank else (None, with_values(INDEX)))
    )
    H = np.asarray(channel.dense(), complex)
    covariance, (_, values, right) = hermitian(H) @ H, np.linalg.svd(H)
    first = hermitian(right[:, :4])
    for G in (np.asarray(jax.jit(transmit_root)(channel, beams)) for beams in (None, first)):
        np.testing.assert_allclose(hermitian(G) @ G, covariance, atol=1e-5 * abs(covariance).max())
    np.testing.assert_allclose(abs((G[:, :4] * right[:, :4].conj()).sum(2)), values[:, :4], rtol=1e-3)


@pytest.mark.parametrize(
    ("subcarriers", "rows", "rank", "columns", "chains", "many"),
    [
        (128, 256, 50, 256, 4, True),
        (128, 256, 400, 256, 4, True),
        (512, 4096, 16, 4096, 1, False),
        (128, 16, 400, 256, 4, False),
        (128, 256, 50, 256, 16, False),
        (1, 64, 64, 64, 4, False),
    ],
)
def test_few_paths_and_small_problems_keep_the_svd(subcarriers, rows, rank, columns, chains, many):
    left, right = (
        jax.ShapeDtypeStruct((subcarriers, *shape), jnp.complex64) for shape in ((rows, rank), (rank, columns))
    )
    found = []
    jax.eval_shape(lambda *parts: found.append(has_many_modes(link(*parts), chains)), left, right)
    assert found == [many]


@given(
    ranks=st.lists(st.integers(0, COLUMNS), min_size=1, max_size=3),
    decay=st.sampled_from([1.0, 0.7, 0.2]),
    floor=st.sampled_from([0.0, 1e-7, 7e-7, 2e-6]),
    scale=st.sampled_from([1.0, 1e-20]),
    dtype=st.sampled_from([np.complex64, np.complex128]),
)
def test_rank_is_that_of_the_svd(ranks, decay, floor, scale, dtype):
    H = np.concatenate([with_values(np.where(rank > INDEX, decay**INDEX, floor), rank, 1) for rank in ranks])
    H = (scale * H).astype(dtype)
    expected = np.linalg.matrix_rank(H, rtol=np.finfo(np.float32).eps * ROWS**0.5).max()
    assert numerical_rank(H) == max(expected, 1)


def test_a_faint_mode_on_one_subcarrier_counts():
    H = np.concatenate([with_values(np.ones(12)), with_values(np.append(np.ones(12), 2e-6), 1, 1)])
    assert (numerical_rank(H[:3]), numerical_rank(H), numerical_rank(np.ones((1, 64, 64), int))) == (12, 13, 1)


def test_a_given_rank_keeps_the_strongest_modes_under_jit_and_vmap():
    H = np.stack([with_values(values) for values in (np.ones(2), 0.1 ** INDEX[:4], SPECTRA["gaussian"], np.zeros(1))])
    left, values, right = np.linalg.svd(H)
    found = jax.jit(jax.vmap(lambda H: hbf.dense_channel(H, rank=4).dense()))(H)
    np.testing.assert_allclose(found, left[..., :4] * values[..., None, :4] @ right[..., :4, :], atol=1e-4)
    np.testing.assert_allclose(found[:2], H[:2], atol=3e-7)


def test_a_channel_of_low_rank_needs_no_large_svd(monkeypatch):
    def small_only(svd):
        return lambda matrix, **options: svd(matrix if min(matrix.shape[-2:]) < 32 else matrix * np.nan, **options)

    H = with_values(np.array([1, 0.5, 1e-2]), subcarriers=5).astype(np.complex64)
    monkeypatch.setattr(np.linalg, "svd", small_only(np.linalg.svd))
    monkeypatch.setattr(factor, "svd", small_only(factor.svd))
    channel = hbf.dense_channel(H)
    assert channel.right.shape == (5, 3, COLUMNS)
    np.testing.assert_allclose(channel.dense(), H, atol=3e-7)


def test_factoring_has_the_derivative_of_the_closest_matrix(double):
    H, change, weights = with_values(0.8**INDEX), gaussian(1, 3, ROWS, COLUMNS), gaussian(2, 3, ROWS, COLUMNS)

    def plainly(step):
        left, values, right = np.linalg.svd(H + step * change)
        return (weights * (left[..., :4] * values[:, None, :4] @ right[:, :4])).real.sum()

    slope = jax.jit(jax.grad(lambda step: (weights * hbf.dense_channel(H + step * change, rank=4).dense()).real.sum()))
    assert slope(0.0) == pytest.approx((plainly(1e-6) - plainly(-1e-6)) / 2e-6, rel=1e-5)


def test_rows_that_are_only_rounding_errors_are_normal_to_the_modes():
    channel = link(None, with_values(0.5 ** INDEX[:4]))
    G = np.asarray(jax.jit(transmit_root)(channel, strongest(channel, 4, 5e-4).tx[..., :4]))
    unit = G / np.linalg.norm(G, axis=2, keepdims=True)
    assert abs(unit[:, 4:] @ hermitian(unit[:, :4])).max() < 1e-5
