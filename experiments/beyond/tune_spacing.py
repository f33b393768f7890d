"""Hardware tuned by gradient: optax moves the antenna spacing, and a grid checks where it ends.

Close antennas squint less, and distant ones tell the paths apart. The phase shifters point at the
paths, so the gradient flows through the channel and through the beamformers.
"""

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxhbf as hbf
from experiments.common import Run, Script, command, panels


def main(run: Run) -> None:
    band, antennas = hbf.Band(300e9, 30e9, run.size(16, 4)), run.size(64, 8)

    def rate(spacing: jax.Array, key: jax.Array) -> jax.Array:
        array = hbf.ula(antennas, spacing)
        channel = hbf.random_channel(key, band, array, array)

        def steered(azimuth: jax.Array) -> hbf.Beamformer:
            analog = jnp.exp(-2j * jnp.pi * jnp.outer(array.positions[:, 1], jnp.sin(azimuth)))
            return hbf.Beamformer(analog, jnp.tile(jnp.eye(4) / (4 * antennas) ** 0.5, (band.subcarriers, 1, 1)))

        return hbf.rate(channel, hbf.Design(steered(channel.paths.aod), steered(channel.paths.aoa)), snr=100.0)

    keys = jax.random.split(jax.random.key(0), run.trials)
    mean_rate = jax.jit(
        jax.value_and_grad(lambda logarithm: jax.vmap(rate, (None, 0))(jnp.exp(logarithm), keys).mean())
    )
    steps = run.size(80, 3)
    optimiser, logarithm, path = (
        optax.adam(optax.cosine_decay_schedule(0.08, steps), b1=0.7),
        jnp.log(0.9),
        [],
    )
    state = optimiser.init(logarithm)
    for _ in range(steps):
        value, slope = mean_rate(logarithm)
        path.append((jnp.exp(logarithm), value))
        update, state = optimiser.update(-slope, state)
        logarithm = optax.apply_updates(logarithm, update)
    grid, path = np.geomspace(0.03, 1, run.size(60, 3)), np.array(path)
    rates = np.array([mean_rate(jnp.log(spacing))[0] for spacing in grid])

    ax = panels()
    ax.plot(grid, rates, color="black", label="grid")
    ax.plot(*path.T, ".", color="#D55E00", label="Adam's steps, from 0.9")
    ax.plot(*path[-1], "*", color="#0072B2", markersize=12, label=f"end: {path[-1, 0]:.3f}")
    ax.set(xlabel="Antenna spacing (wavelengths)", ylabel="Mean rate (bit/s/Hz)")
    ax.legend(frameon=False)
    best = {
        "adam": path[-1],
        "grid": [grid[rates.argmax()], rates.max()],
        "half_wavelength": mean_rate(jnp.log(0.5))[0],
    }
    run.save("tune_spacing", ax, trials=run.trials, grid=grid, rates=rates, path=path, best=best)


script = Script(main, manual_trials=300, redraws=False)

if __name__ == "__main__":
    command(script)
