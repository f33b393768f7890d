"""No product is left at default precision, which an accelerator lowers to about three digits."""

import jax
import jax.extend
import jax.numpy as jnp
import numpy as np
import pytest

import jaxhbf as hbf
from jaxhbf.methods.catalogue import ARCHITECTURES
from jaxhbf.solvers.ascent import projected_ascent
from tests.methods.schemes import every_scheme

BAND, KEY = hbf.Band(3e11, 3e10, 4), jax.random.key(0)


def lowered_products(function, *arguments):
    """Where in the source the function's products at less than full precision are."""

    def search(jaxpr):
        for step in jaxpr.eqns:
            product = step.primitive.name in ("dot_general", "conv_general_dilated")
            if product and step.params["precision"] != (jax.lax.Precision.HIGHEST,) * 2:
                frames = (
                    frame for frame in step.source_info.traceback.frames if "site-packages" not in frame.file_name
                )
                yield next(f"{frame.file_name}:{frame.line_num}" for frame in frames)
            for inner in jax.extend.core.jaxprs_in_params(step.params):
                yield from search(inner)

    return set(search(jax.make_jaxpr(function)(*arguments).jaxpr))


def test_the_search_sees_into_loops():
    assert lowered_products(lambda rows: jax.lax.map(jax.jit(lambda row: jnp.vdot(row, row)), rows), np.ones((2, 2)))


def test_projected_ascent():
    assert not lowered_products(lambda start: projected_ascent(jnp.sum, start), np.ones(3))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("downlink", "architecture", "method"), [(down, *scheme) for down in (False, True) for scheme in every_scheme(down)]
)
def test_every_scheme_from_its_channel_to_its_rate(downlink, architecture, method):
    def trial(key):
        channel = hbf.random_channel(key, BAND, hbf.ula(5), **({"users": 2} if downlink else {"rx": hbf.ula(5)}))
        design = hbf.design(channel, ARCHITECTURES[architecture](2), method, snr=10.0, key=key)
        return [hbf.rate(channel, design, snr=10.0, converter_bits=bits) for bits in (None, 3)]

    assert not lowered_products(trial, KEY)


@pytest.mark.slow
def test_squint_analysis_and_its_gradient():
    def gains(spacing):
        line = hbf.ula(5, spacing)
        return hbf.expected_gain(line, BAND) + hbf.array_gain(line, BAND, np.ones(5), 0.3).sum()

    assert not lowered_products(jax.value_and_grad(gains), 0.5)
