"""A bandwidth sweep as one `jit(vmap(...))`, timed against `lax.map` and against a Python loop."""

import timeit
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

import jaxhbf as hbf
from experiments.common import Run, Script, command, panels
from experiments.setting import BANDWIDTHS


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

    def mean_rates(sweep: Callable) -> np.ndarray:
        return np.mean([sweep(bandwidths, key) for key in keys], axis=0)

    def clock(sweep: Callable) -> float:
        return timeit.timeit(lambda: mean_rates(sweep), number=1) / run.trials

    rates = {name: mean_rates(sweep) for name, sweep in ways.items()}
    rounds = [[clock(sweep) for sweep in ways.values()] for _ in range(5)]
    seconds, (curves, bars) = dict(zip(ways, np.min(rounds, axis=0), strict=True)), panels(2)
    for name, look in zip(ways, ("o-", "x--", "+:"), strict=True):
        curves.plot(bandwidths / 1e9, rates[name], look, label=name, fillstyle="none")
    curves.set(xlabel="Bandwidth (GHz)", ylabel="Rate (bit/s/Hz)")
    curves.legend(frameon=False)
    bars.bar(list(seconds), np.array(list(seconds.values())) / seconds["Python loop"], color="#0072B2", zorder=2)
    bars.set_ylabel("Time, relative to the loop")
    run.save("vmap_sweep", curves, trials=run.trials, rates=rates, seconds=seconds)


script = Script(main, manual_trials=2, default_trials=10, redraws=False)

if __name__ == "__main__":
    command(script)
