"""Designs are compiled with other options than the kernels' tests, and those must not change a value."""

import jax
import numpy as np
import pytest

from jaxhbf.kernels.carried_flips import link_flips
from jaxhbf.numerics.compiling import ONE_THREAD, compiler_options
from tests import plain


def objective(gains, switches):
    seen, gram = gains @ switches, switches.T @ switches
    return np.mean(np.linalg.slogdet(gram + seen.conj().mT @ seen)[1] - np.linalg.slogdet(gram)[1]) / np.log(2)


@pytest.mark.parametrize("rows", [4, 64], ids=["few modes", "many modes"])
def test_carried_scores_are_numpys_under_a_studys_options(rows):
    gains, start = plain.gaussian(0, 4, rows, 64), np.random.default_rng(0).integers(2, size=(64, 4)).astype(float)

    def after_moves(gains, switches):
        def move(index, state):
            near, bits = state
            return near.flipped(bits.reshape(64, 4), 17 * index), bits.at[17 * index].set(1 - bits[17 * index])

        near, bits = jax.lax.fori_loop(0, 8, move, (link_flips(gains)(switches), switches.ravel()))
        return bits, near.scores(bits.reshape(64, 4))[1]

    bits, scores = jax.jit(after_moves, compiler_options=compiler_options(**ONE_THREAD))(gains, start)
    neighbours = abs(np.asarray(bits, float) - np.eye(256)).reshape(256, 64, 4)
    np.testing.assert_allclose(scores, [objective(gains, one) for one in neighbours], atol=1e-3)
