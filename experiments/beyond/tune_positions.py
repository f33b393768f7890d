"""Antenna positions tuned against squint, through `eigen` with ideal phases, and judged on fresh channels.

The line keeps its length, and no gap may be under half a wavelength. Both ends have the same array.
"""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxhbf as hbf
from experiments.common import Run, Script, command, interval, panels

LEAST_GAP, MEAN_GAP, BATCH = 0.5, 1.0, 8


def places(logits: jax.Array) -> jax.Array:
    """Each antenna's place in wavelengths. The logits share out the length that the least gaps leave."""
    gaps = LEAST_GAP + (MEAN_GAP - LEAST_GAP) * len(logits) * jax.nn.softmax(logits)
    return jnp.concatenate([jnp.zeros(1), gaps.cumsum()])


def main(run: Run) -> None:
    band, hardware = hbf.Band(300e9, 30e9, run.size(16, 4)), hbf.Phase(bits=math.inf)
    even, steps = jnp.zeros(run.size(31, 7)), run.size(150, 2)

    @partial(jax.jit, static_argnums=2)
    @jax.value_and_grad
    def rate(line: jax.Array, key: jax.Array, differentiable: bool) -> jax.Array:
        array, (path_key, design_key) = hbf.AntennaArray(jnp.outer(line, jnp.eye(3)[1])), jax.random.split(key)
        channel = hbf.random_channel(path_key, band, array, array)
        design = hbf.design(channel, hardware, "eigen", snr=100.0, key=design_key, differentiable=differentiable)
        return hbf.rate(channel, design, snr=100.0)

    def tuned(key: jax.Array, differentiable: bool) -> jax.Array:
        optimiser = optax.adam(optax.cosine_decay_schedule(0.3, steps))
        logits, state = even, optimiser.init(even)
        for batch in jax.random.split(key, (steps, BATCH)):
            line, pull_back = jax.vjp(places, logits)
            slopes = np.array([rate(line, one, differentiable)[1] for one in batch])
            # A phase turns fast where its entry is small, so a rare slope is huge. Each channel gets one vote.
            slope = (slopes / np.linalg.norm(slopes, axis=1, keepdims=True)).mean(0)
            update, state = optimiser.update(pull_back(-slope)[0], state)
            logits = optax.apply_updates(logits, update)
        return places(logits)

    train_key, test_key = jax.random.split(jax.random.key(0))
    lines = {
        "evenly spaced": places(even),
        "tuned with the design constant": tuned(train_key, False),
        "tuned through the design": tuned(train_key, True),
        "half the length": places(even) / 2,
    }
    fresh = jax.random.split(test_key, run.trials)
    rates = {name: np.array([rate(line, key, False)[0] for key in fresh]) for name, line in lines.items()}
    lead = {name: interval(found - rates["evenly spaced"]) for name, found in rates.items()}

    ax = panels(width=7)
    for row, (name, line) in enumerate(lines.items()):
        ax.plot(line, np.full(len(line), -row), "|", markersize=14, markeredgewidth=2)
        ax.text(0, 0.25 - row, f"{name}: {rates[name].mean():.1f} bit/s/Hz")
    ax.set(xlabel="Position (wavelengths)", yticks=[], ylim=(0.5 - len(lines), 0.6))
    means = {name: interval(found) for name, found in rates.items()}
    run.save("tune_positions", ax, trials=run.trials, lines=lines, rates=means, lead=lead)


script = Script(main, manual_trials=300, redraws=False)

if __name__ == "__main__":
    command(script)
