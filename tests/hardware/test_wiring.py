import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxhbf as hbf
from jaxhbf.hardware.wiring import blocks


@settings(max_examples=300)
@given(st.integers(1, 12), st.integers(1, 12), st.integers(1, 16))
def test_blocks_are_even_and_rectangles_where_the_chains_divide_the_antennas(rows, columns, chains):
    chains = min(chains, rows * columns)
    block_of = blocks(hbf.Aperture(rows * columns, chains, rows=rows))
    sizes = np.bincount(block_of)
    assert len(sizes) == chains and sizes.min() > 0 and np.ptp(sizes) <= 1
    if rows == 1 or np.ptp(sizes):
        assert (np.diff(block_of) >= 0).all()
    else:
        for chain, size in enumerate(sizes):
            assert np.prod(np.ptp(np.argwhere(block_of.reshape(rows, columns) == chain), axis=0) + 1) == size


def test_tiles_are_as_square_as_can_be_and_else_wide():
    for chains, grid, tile in ((4, (2, 2), (8, 8)), (8, (4, 2), (4, 8))):
        expected = np.kron(np.arange(chains).reshape(grid), np.ones(tile))
        assert (blocks(hbf.Aperture(256, chains, rows=16)) == expected.ravel()).all()
