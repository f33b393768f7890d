"""The first manual's example of a user's own hardware, as it was printed, keeps running."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxhbf as hbf
from jaxhbf import study


class SubArrays(hbf.Architecture):
    bits: int = 2

    def initial(self, key, aperture):
        return {"phases": jax.random.uniform(key, (aperture.antennas,), maxval=2 * jnp.pi)}

    def analog(self, settings, aperture):
        chain = jnp.arange(aperture.antennas) * aperture.chains // aperture.antennas
        return jax.nn.one_hot(chain, aperture.chains) * jnp.exp(1j * settings["phases"])[:, None]

    def nearest(self, settings, aperture):
        notch = 2 * jnp.pi / 2**self.bits
        return {"phases": jnp.round(settings["phases"] / notch) % 2**self.bits * notch}

    def components(self, aperture):
        return {"phase_shifter": aperture.antennas, "splitter": aperture.chains}

    def alternatives(self, settings, aperture):  # Optional, but the built-in ones have it.
        turns = jnp.array([[-1], [1]]) * 2 * jnp.pi / 2**self.bits
        return self.nearest({"phases": settings["phases"][None] + turns}, aperture)


@pytest.mark.slow
def test_it_designs_and_draws_what_the_built_in_sub_arrays_do(optimised):
    key, hardware, built_in = jax.random.key(0), SubArrays(rf_chains=4), hbf.SubarrayPhase(4)
    results = study.run(study.Scenario(schemes=[{"architecture": hardware}], antennas=32, subcarriers=16, trials=4))
    assert (results["rate"] > 0).all()
    channels = [
        hbf.random_channel(key, hbf.Band(300e9, 30e9, 16), hbf.ula(32), hbf.ula(32)) for key in jax.random.split(key, 8)
    ]
    own, ours = (
        np.mean([hbf.rate(channel, hbf.design(channel, one, snr=100.0, key=key), snr=100.0) for channel in channels])
        for one in (hardware, built_in)
    )
    assert own == pytest.approx(ours, rel=0.02)
    assert hbf.power(hardware, 64, 64) == pytest.approx(hbf.power(built_in, 64, 64))
