"""Tabu search's kernels carry their terms: in single precision they must not drift from the plain objective."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxhbf.kernels.carried_flips import CarriedFlips, link_flips
from jaxhbf.kernels.flips import steady_moves
from jaxhbf.numerics.compiling import ONE_THREAD, compiler_options
from tests import plain


@pytest.mark.parametrize(
    ("rows", "antennas", "chains", "checked", "as_in_a_study"),
    [
        *((34, 12, 2, 24, False), (3, 12, 2, 24, False), (4, 200, 4, 24, False), (16, 64, 16, 24, False)),
        # A study has its own compiler options, and those must not change a value.
        *((4, 64, 4, 256, True), (64, 64, 4, 256, True)),
    ],
)
def test_scores_hold_until_they_are_made_anew(rows, antennas, chains, checked, as_in_a_study):
    shape, size = (antennas, chains), antennas * chains

    def move(state, entry):
        around, bits = state
        return (around.flipped(bits, entry), abs(bits - (jnp.arange(size) == entry).reshape(shape))), None

    @partial(jax.jit, compiler_options=compiler_options(**ONE_THREAD) if as_in_a_study else None)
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
        some = generator.choice(size, checked, replace=False)
        expected = [plain.objective(G, abs(bits - one.reshape(shape)), 1) for one in np.eye(size)[some]]
        np.testing.assert_allclose(scores[some], expected, atol=1e-3)
