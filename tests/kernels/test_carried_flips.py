"""Tabu search's kernels carry their terms: in single precision they must not drift from the plain objective."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxhbf.kernels.carried_flips import CarriedFlips, link_flips
from jaxhbf.kernels.flips import steady_moves
from tests import plain


@pytest.mark.parametrize(("rows", "antennas", "chains"), [(34, 12, 2), (3, 12, 2), (4, 200, 4), (16, 64, 16)])
def test_scores_hold_until_they_are_made_anew(rows, antennas, chains):
    shape, size = (antennas, chains), antennas * chains

    def move(state, entry):
        around, bits = state
        return (around.flipped(bits, entry), abs(bits - (jnp.arange(size) == entry).reshape(shape))), None

    @jax.jit
    def scored(G, start, moves):
        around, bits = jax.lax.scan(move, (link_flips(G)(start), start), moves)[0]
        assert isinstance(around, CarriedFlips) == (rows > 32)
        return bits, *around.scores(bits)

    for seed in range(5):
        generator = np.random.default_rng(seed)
        G = plain.gaussian(seed, 10, rows, antennas)
        G += 10 * plain.gaussian(seed + 5, 10, rows, 1) * plain.gaussian(seed + 10, 10, 1, antennas)
        start, moves = generator.integers(0, 2, shape).astype(float), generator.integers(0, size, steady_moves(*shape))
        bits, value, scores = (np.asarray(part) for part in scored(G, start, moves))
        assert value == pytest.approx(plain.objective(G, bits, 1), abs=1e-4)
        some = generator.choice(size, 24, replace=False)
        expected = [plain.objective(G, abs(bits - one.reshape(shape)), 1) for one in np.eye(size)[some]]
        np.testing.assert_allclose(scores[some], expected, atol=1e-3)
