import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st

import jaxhbf as hbf
from jaxhbf.solvers.enumeration import enumerate_bits
from jaxhbf.solvers.fractional import best_auxiliary
from jaxhbf.solvers.tabu import tabu_search
from jaxhbf.solvers.wmmse import digital_step, sum_rates, wmmse, zero_forcing
from tests.plain import gaussian, hermitian

pytestmark = pytest.mark.usefixtures("double")


@given(st.lists(st.floats(-3, 3), min_size=4, max_size=4), st.lists(st.floats(0.1, 3), min_size=4, max_size=4))
def test_water_filling_against_a_root_finder(exponents, weights):
    gains, weights = 10 ** np.array(exponents), np.array(weights)
    level = scipy.optimize.brentq(
        lambda level: np.maximum(weights * level - 1 / gains, 0).sum() - 1, 0, 1e6, xtol=1e-13
    )
    np.testing.assert_allclose(hbf.water_filling(gains, weights), np.maximum(weights * level - 1 / gains, 0), atol=1e-8)


@given(st.floats(-25, -10))
def test_the_best_of_faint_streams_gets_all_the_power(exponent):
    with jax.enable_x64(False):
        np.testing.assert_array_equal(hbf.water_filling(np.array([[0.3, 1]] * 20) * 10**exponent), [[0, 1]] * 20)


def test_allocations_at_the_extremes():
    np.testing.assert_array_equal(hbf.water_filling([[1e-25, 2e-25, 0], [0, 0, 0]]), [[0, 1, 0], [0, 0, 0]])
    np.testing.assert_array_equal(hbf.equal_power([3, 1e-3, 0]), [0.5, 0.5, 0])


def test_mmse_combiner():
    J = gaussian(0, 3, 4, 2)
    np.testing.assert_allclose(hbf.mmse_combiner(J), np.linalg.solve(J @ hermitian(J) + np.eye(4), J), atol=1e-12)


def test_ascent_reaches_the_box_optimum_with_either_gradient():
    centre = jnp.array([-1.0, 0.3, 2.0])
    for gradient in (None, lambda x: -2 * (x - centre)):
        found = hbf.projected_ascent(
            lambda x: -((x - centre) ** 2).sum(), jnp.full(3, 0.9), gradient=gradient, tolerance=1e-10
        )
        np.testing.assert_allclose(found.point, [0, 0.3, 1], atol=1e-4)
        assert found.converged and (np.diff(found.history) >= 0).all()
        assert found.history[0] == pytest.approx(-(1.9**2 + 0.6**2 + 1.1**2))


def test_ascent_ends_on_a_flat_or_broken_objective():
    for objective in (lambda x: 0 * x.sum(), lambda x: jnp.nan * x.sum()):
        np.testing.assert_array_equal(hbf.projected_ascent(objective, jnp.full(2, 0.5)).point, 0.5)


class Table(NamedTuple):
    values: jax.Array

    def scores(self, bits, entries):
        code = (bits.astype(int) << jnp.arange(6)).sum()
        return self.values[code], self.values[code ^ (1 << (jnp.arange(6) if entries is None else entries))]

    def flipped(self, bits, entry):
        return self


def table_search(table, free, **settings):
    return tabu_search(lambda _: Table(table), jnp.zeros(6), free, jax.random.key(0), **settings)


short_memory = jax.jit(lambda table, free: table_search(table, free, steps=40, patience=12, memory=5, refresh=3))


@given(st.integers(0, 2**32))
def test_tabu_search_follows_the_plain_algorithm(seed):
    generator = np.random.default_rng(seed)
    table, free = generator.normal(size=64), generator.random(6) < 0.8
    code, listed, best, idle = 0, [], [table[0]], 0
    while idle < 12 and len(best) <= 40:
        earlier, listed = listed, [*listed, code][-5:]
        allowed = [code ^ (1 << bit) for bit in np.flatnonzero(free) if code ^ (1 << bit) not in earlier]
        if not allowed:
            break
        code = max(allowed, key=table.__getitem__)
        idle = 0 if table[code] > best[-1] else idle + 1
        best.append(max(best[-1], table[code]))
    found = short_memory(table, free)
    assert found.steps == len(best) - 1
    np.testing.assert_array_equal(found.history[: len(best)], best)
    assert table[int(found.point @ 2 ** np.arange(6))] == best[-1]


def test_sampled_neighbours_respect_the_fixed_entries():
    found = table_search(jnp.arange(64.0), jnp.array([1, 1, 0, 1, 0, 1], bool), neighbors=2, patience=20)
    np.testing.assert_array_equal(found.point, [1, 1, 0, 1, 0, 1])


def test_enumeration_finds_the_best_free_bits():
    form, start, free = gaussian(1, 9, 9).real, np.ones(9), np.arange(9) != 4
    best = max(
        (np.array(bits) for bits in itertools.product([0, 1], repeat=9) if bits[4]),
        key=lambda x: x @ form @ x,
    )
    np.testing.assert_array_equal(enumerate_bits(lambda x: x @ form @ x, jnp.asarray(start), jnp.asarray(free)), best)


def test_digital_step_is_the_papers_formula():
    channel, weights = jnp.asarray(gaussian(2, 1, 3, 3)), jnp.array([1, 2, 0.5])
    auxiliary = best_auxiliary(channel @ gaussian(3, 1, 3, 3), weights)
    h, q, r = (
        np.asarray(hermitian(channel)[0]),
        np.asarray(auxiliary.filter[0]),
        np.asarray(auxiliary.sinr[0]),
    )

    def precoder(multiplier):
        return np.linalg.solve(
            h * abs(q) ** 2 @ hermitian(h) + multiplier * np.eye(3),
            h * q * np.sqrt(np.asarray(weights) * (1 + r)),
        )

    multiplier = scipy.optimize.brentq(lambda value: np.linalg.norm(precoder(value)) - 1, 0, 1e3)
    np.testing.assert_allclose(digital_step(channel, auxiliary, weights)[0], precoder(multiplier), atol=1e-5)


@pytest.mark.slow
def test_wmmse_is_a_local_optimum_and_beats_zero_forcing():
    channel, weights = jnp.asarray(2 * gaussian(4, 1, 3, 3)), jnp.array([1, 2, 0.5])
    found, nulling = wmmse(channel, weights, steps=500, tolerance=1e-12), zero_forcing(channel, weights)

    def loss(x):
        precoder = x.view(complex).reshape(3, 3) / np.linalg.norm(x)
        power = abs(np.asarray(channel[0]) @ precoder) ** 2
        return -np.asarray(weights) @ np.log2((power.sum(1) + 1) / (power.sum(1) + 1 - np.diag(power)))

    assert -scipy.optimize.minimize(loss, np.array(found.point).ravel().view(float)).fun == pytest.approx(
        float(found.value), abs=1e-4
    )
    assert abs((channel @ nulling)[0] * (1 - np.eye(3))).max() < 1e-12
    assert found.value > sum_rates(channel, nulling, weights)[0]
