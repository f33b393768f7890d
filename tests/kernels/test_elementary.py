import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxhbf.kernels.changes import mean_log
from jaxhbf.numerics import tiny
from jaxhbf.numerics.turns import quick_phasor
from tests import plain


@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_the_quick_phasor_and_its_slope_are_those_of_exp(kind):
    angles = np.concatenate([np.linspace(-50, 50, 2001), np.arange(-8, 9) * np.pi / 2]).astype(kind)
    exact, allowed = np.exp(1j * angles.astype(float)), 4 * np.finfo(kind).eps * np.maximum(abs(angles), 1)
    with jax.enable_x64(kind is np.float64):
        value, slope = map(np.asarray, jax.jvp(quick_phasor, (jnp.asarray(angles),), (jnp.ones_like(angles),)))
    assert (abs(value - exact) < allowed).all() and (abs(slope - 1j * exact) < allowed).all()


@pytest.mark.parametrize("kind", [np.float32, np.float64])
@pytest.mark.parametrize("subcarriers", [1, 6, 12, 64])
def test_a_mean_logarithm_holds_where_the_product_overflows_and_keeps_nan(kind, subcarriers):
    exponents = np.random.default_rng(0).uniform(
        [[-9], [8], [-9], [-0.01], [0]], [[9], [9], [-8], [0.01], [1]], (5, subcarriers)
    )
    factors = (10**exponents).astype(kind)
    factors[-1, -1] = np.nan
    with jax.enable_x64(kind is np.float64):
        for found in (mean_log(jnp.asarray(factors)), mean_log(jnp.asarray(factors.T), axis=0)):
            np.testing.assert_allclose(found, np.log(factors.astype(float)).mean(1), atol=50 * np.finfo(kind).eps)


@pytest.mark.parametrize("subcarriers", [3, 67])
def test_a_basis_spans_each_subcarriers_columns_also_where_they_are_taken_in_blocks(subcarriers):
    matrix = plain.gaussian(0, subcarriers, 400, 3)
    matrix[1, :, 2] = matrix[1, :, 0]
    assert (matrix.size > tiny.CACHED_ENTRIES) == (subcarriers > 3)
    basis = np.asarray(tiny.orthonormal(jnp.asarray(matrix)))
    projector = matrix @ np.linalg.pinv(matrix, rcond=1e-6)
    np.testing.assert_allclose(basis @ basis.conj().mT, projector, atol=1e-6)
