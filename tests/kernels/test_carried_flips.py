"""Tabu search's kernels carry their terms: in single precision they must not drift from the plain objective."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxhbf as hbf
from jaxhbf.kernels.carried_flips import CarriedFlips, link_flips, shortlisted
from jaxhbf.kernels.flips import LinkFlips, steady_moves
from jaxhbf.kernels.planes import Planes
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


@pytest.mark.parametrize("rows", [3, 36])
def test_a_shortlist_carries_the_scores_of_its_antennas(rows, double):
    gains, antennas = plain.gaussian(0, 2, rows, 12), np.array([7, 2, 11])
    bits = np.random.default_rng(0).integers(0, 2, (12, 2)).astype(float)

    @jax.jit
    def after_two_moves(bits):
        near = shortlisted(LinkFlips.of(Planes.of(jnp.asarray(gains)), bits), bits, jnp.asarray(antennas))
        assert isinstance(near, CarriedFlips) == (rows == 36)
        some = bits[antennas]
        for entry in (1, 4):
            near, some = near.flipped(some, jnp.array(entry)), abs(some - np.eye(6)[entry].reshape(3, 2))
        return some, near.scores(some)

    some, (value, scores) = after_two_moves(bits)
    bits[antennas] = some
    flips = np.eye(24).reshape(12, 2, 12, 2)[antennas].reshape(6, 12, 2)
    assert value == pytest.approx(plain.objective(gains, bits, 1), abs=1e-9)
    np.testing.assert_allclose(scores, [plain.objective(gains, abs(bits - flip), 1) for flip in flips], atol=1e-9)


@pytest.mark.slow
def test_a_shortlist_keeps_the_rate_of_the_search_over_all_neighbours(optimised):
    band, array, rates = hbf.Band(3e11, 3e10, 8), hbf.ula(128), []
    for key in jax.random.split(jax.random.key(0), 32):
        channel = hbf.random_channel(key, band, array, array)
        methods = hbf.PgaTabu(), hbf.PgaTabu(all_neighbors=True)
        rates.append(
            [hbf.rate(channel, hbf.design(channel, hbf.Switch(), one, snr=100, key=key), snr=100) for one in methods]
        )
    short, whole = np.array(rates).T
    assert (short != whole).any() and short.mean() > 0.995 * whole.mean()
    with pytest.raises(hbf.InputError, match="leave one of them out"):
        hbf.PgaTabu(all_neighbors=True, neighbors=8)
