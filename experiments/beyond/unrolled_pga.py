"""Unrolled PGA, whose step sizes optax learns, against backtracking on fresh channels.

Each learned step costs one gradient. Backtracking gets as many accepted steps, and its rejected
attempts for free. It runs with the paper's first length of 1, and with the best length from a grid.
"""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxhbf as hbf
from experiments.common import Run, Script, command, interval, panels

STEPS = 10


class UnrolledPga(eqx.Module):
    log_lengths: jax.Array

    def __call__(self, objective: Callable, start: jax.Array) -> jax.Array:
        """The objective at the start and after each step."""

        def step(point: jax.Array, log_length: jax.Array) -> tuple[jax.Array, jax.Array]:
            value, slope = jax.value_and_grad(objective)(point)
            return jnp.clip(point + jnp.exp(log_length) * slope / jnp.linalg.norm(slope), 0, 1), value

        end, values = jax.lax.scan(step, start, self.log_lengths)
        return jnp.append(values, objective(end))


def main(run: Run) -> None:
    band, array = hbf.Band(300e9, 30e9, run.size(16, 4)), hbf.ula(run.size(64, 16))

    def histories(solver: Callable, keys: jax.Array) -> jax.Array:
        def one(key: jax.Array) -> jax.Array:
            channel_key, start_key = jax.random.split(key)
            channel = hbf.random_channel(channel_key, band, array, array)
            start = jax.random.bernoulli(start_key, 0.5, (array.antennas, 4)).astype(float)
            return solver(lambda analog: hbf.analog_objective(channel, analog, snr=100.0), start)

        return jax.vmap(one)(keys)

    @jax.jit
    def backtracking(length: float, keys: jax.Array) -> jax.Array:
        return histories(lambda *problem: hbf.projected_ascent(*problem, steps=STEPS, length=length).history, keys)

    @eqx.filter_jit
    def train(model: UnrolledPga, state: optax.OptState, key: jax.Array) -> tuple[UnrolledPga, optax.OptState]:
        slope = eqx.filter_grad(lambda model: -histories(model, jax.random.split(key, 16))[:, -1].mean())(model)
        update, state = optimiser.update(slope, state)
        return eqx.apply_updates(model, update), state

    train_key, tune_key, test_key = jax.random.split(jax.random.key(0), 3)
    rounds = run.size(200, 2)
    optimiser = optax.chain(optax.clip_by_global_norm(1.0), optax.adam(optax.cosine_decay_schedule(0.05, rounds)))
    model = UnrolledPga(jnp.zeros(STEPS))
    state = optimiser.init(model)
    for key in jax.random.split(train_key, rounds):
        model, state = train(model, state, key)
    tuning, fresh = jax.random.split(tune_key, run.trials), jax.random.split(test_key, run.trials)
    length = max((1.0, 2.0, 3.0, 5.0, 8.0, 12.0), key=lambda length: backtracking(length, tuning)[:, -1].mean())
    found = {
        "learned": eqx.filter_jit(histories)(model, fresh),
        "backtracking from 1": backtracking(1.0, fresh),
        "backtracking from the best length": backtracking(length, fresh),
    }

    curves, bars = panels(2)
    for (name, values), look in zip(found.items(), ("o-", "s--", "^:"), strict=True):
        curves.plot(values.mean(0), look, label=name)
    curves.set(xlabel="Step", ylabel="Relaxed objective (bit/s/Hz)")
    curves.legend(frameon=False)
    bars.bar(np.arange(1, STEPS + 1), jnp.exp(model.log_lengths), zorder=2)
    bars.set(xlabel="Step", ylabel="Learned length")
    final = {name: interval(values[:, -1]) for name, values in found.items()}
    lead = {name: interval(found["learned"][:, -1] - values[:, -1]) for name, values in found.items()}
    run.save(
        "unrolled_pga",
        curves,
        trials=run.trials,
        final=final,
        lead=lead,
        best_length=length,
        lengths=jnp.exp(model.log_lengths),
    )


script = Script(main, manual_trials=100, redraws=False)

if __name__ == "__main__":
    command(script)
