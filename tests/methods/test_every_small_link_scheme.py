import jax
import pytest

import jaxhbf as hbf
from jaxhbf.methods.catalogue import ARCHITECTURES
from tests.methods.schemes import check_design, every_scheme
from tests.plain import gaussian


@pytest.mark.slow
@pytest.mark.parametrize(("architecture", "method"), every_scheme(downlink=False))
def test_dense_channel_with_one_subcarrier_and_one_receive_antenna(architecture, method):
    channel = hbf.dense_channel(gaussian(0, 1, 1, 6), hbf.Band(3e11, 3e10, 1))
    check_design(channel, ARCHITECTURES[architecture](2), method, 100, 0)


@pytest.mark.slow
def test_one_path_with_four_streams_on_a_large_array(optimised):
    array = hbf.ula(256)
    channel = hbf.random_channel(jax.random.key(2), hbf.Band(3e11, 3e10, 8), array, array, paths=1)
    for snr in (1e2, 1e6):
        assert (
            check_design(channel, hbf.Switch(4), "pga-ts", snr, 0)
            > check_design(channel, hbf.Switch(4), "random", snr, 0) + 5
        )
