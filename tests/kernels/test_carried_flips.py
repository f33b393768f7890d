"""Tabu search's kernel for many rows, against the plain objective."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxhbf.kernels import flips
from jaxhbf.kernels.carried_flips import CarriedFlips, link_flips
from tests import plain


@pytest.mark.parametrize(
    "cells", [2**16, 100, pytest.param(20, marks=pytest.mark.slow)], ids=["whole", "pieces", "blocks"]
)
def test_scores_hold_after_many_moves(cells, monkeypatch):
    monkeypatch.setattr(flips, "BLOCK_CELLS", cells)
    generator = np.random.default_rng(0)
    G = plain.gaussian(0, 10, 34, 12) + 10 * plain.gaussian(1, 10, 34, 1) * plain.gaussian(2, 10, 1, 12)
    start, moves = generator.integers(0, 2, (12, 2)).astype(float), generator.integers(0, 24, 200)

    def move(state, entry):
        around, bits = state
        return (around.flipped(bits, entry), abs(bits - (jnp.arange(24) == entry).reshape(12, 2))), None

    @jax.jit
    def scored(G, start):
        around, bits = jax.lax.scan(move, (link_flips(G, start), start), moves)[0]
        assert isinstance(around, CarriedFlips)
        return bits, *around.scores(bits)

    bits, value, scores = (np.asarray(part) for part in scored(G, start))
    assert value == pytest.approx(plain.objective(G, bits, 1), abs=1e-4)
    expected = [plain.objective(G, abs(bits - one.reshape(12, 2)), 1) for one in np.eye(24)]
    np.testing.assert_allclose(scores, expected, atol=1e-3)
