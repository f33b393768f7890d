"""Tabu search's kernels carry their terms: in single precision they must not drift from the plain objective."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxhbf.kernels.carried_flips import CarriedFlips, link_flips
from jaxhbf.solvers.tabu import REFRESH
from tests import plain


@pytest.mark.parametrize("rows", [3, 34])
def test_scores_hold_after_many_moves(rows):
    generator = np.random.default_rng(0)
    G = plain.gaussian(0, 10, rows, 12) + 10 * plain.gaussian(1, 10, rows, 1) * plain.gaussian(2, 10, 1, 12)
    start, moves = generator.integers(0, 2, (12, 2)).astype(float), generator.integers(0, 24, 4 * REFRESH)

    def move(state, entry):
        around, bits = state
        return (around.flipped(bits, entry), abs(bits - (jnp.arange(24) == entry).reshape(12, 2))), None

    @jax.jit
    def scored(G, start):
        around, bits = jax.lax.scan(move, (link_flips(G)(start), start), moves)[0]
        assert isinstance(around, CarriedFlips) == (rows > 3)
        return bits, *around.scores(bits)

    bits, value, scores = (np.asarray(part) for part in scored(G, start))
    assert value == pytest.approx(plain.objective(G, bits, 1), abs=1e-4)
    expected = [plain.objective(G, abs(bits - one.reshape(12, 2)), 1) for one in np.eye(24)]
    np.testing.assert_allclose(scores, expected, atol=1e-3)
