"""A bandwidth sweep as one `jit(vmap(...))`, timed against `lax.map` and against a Python loop."""

import time

import jax
import jax.numpy as jnp
import numpy as np
from common import BANDWIDTHS, Run, panels, script

import jaxhbf as hbf


def main(run: Run) -> None:
    def rate_at(bandwidth: jax.Array, key: jax.Array) -> jax.Array:
        band, array = hbf.Band(300e9, bandwidth, run.size(128, 4)), hbf.ula(run.size(256, 8))
        path_key, design_key = jax.random.split(key)
        channel = hbf.random_channel(path_key, band, array, array)
        design = hbf.design(channel, hbf.Switch(4), hbf.PgaTabu(), snr=100.0, key=design_key)
        return hbf.rate(channel, design, snr=100.0)

    one = jax.jit(rate_at)
    ways = {
        "jit(vmap)": jax.jit(jax.vmap(rate_at, in_axes=(0, None))),
        "jit(lax.map)": jax.jit(lambda widths, key: jax.lax.map(lambda width: rate_at(width, key), widths)),
        "Python loop": lambda widths, key: jnp.stack([one(width, key) for width in widths]),
    }
    bandwidths, keys = jnp.array(BANDWIDTHS), jax.random.split(jax.random.key(0), run.trials)
    (curves, bars), rates, seconds = panels(2), {}, {}
    for (name, sweep), look in zip(ways.items(), ("o-", "x--", "+:"), strict=True):
        sweep(bandwidths, keys[0]).block_until_ready()
        start = time.perf_counter()
        rates[name] = np.mean([sweep(bandwidths, key) for key in keys], axis=0)
        seconds[name] = (time.perf_counter() - start) / run.trials
        curves.plot(bandwidths / 1e9, rates[name], look, label=name, fillstyle="none")
    curves.set(xlabel="Bandwidth (GHz)", ylabel="Rate (bit/s/Hz)")
    curves.legend(frameon=False)
    bars.bar(list(seconds), np.array(list(seconds.values())) / seconds["Python loop"], color="#0072B2", zorder=2)
    bars.set_ylabel("Time, relative to the loop")
    run.save("vmap_sweep", curves, trials=run.trials, rates=rates, seconds=seconds)


if __name__ == "__main__":
    script(main, default_trials=10)
