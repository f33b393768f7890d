"""A small unfolded network, trained through `design` and `rate`, and then entered in a study as one's own method.

Each layer is one gradient step with momentum on both ends' phases. What is learned is each layer's step lengths, its
momentum, and the SNR that it assumes. The study draws its own channels, so they are fresh.
"""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import optax

import jaxhbf as hbf
from experiments.common import Run, Script, command, interval, panels
from experiments.setting import scheme

LAYERS, BATCH = 10, 4


class Unfolded(hbf.Method):
    log_lengths: jax.Array
    momenta: jax.Array
    log_snrs: jax.Array
    hardware = hbf.Phase

    def __call__(self, problem: hbf.Problem, key: jax.Array) -> hbf.Design:
        (subcarriers, antennas, _), chains = problem.channel.shape, problem.architecture.rf_chains
        equal = jnp.tile(jnp.eye(chains) / math.sqrt(antennas * chains), (subcarriers, 1, 1))

        def objective(phases: jax.Array, snr: jax.Array) -> jax.Array:
            ends = [hbf.Beamformer(jnp.exp(1j * end), equal) for end in phases]
            return hbf.rate(problem.channel, hbf.Design(*ends), snr=snr)

        def layer(state: tuple, learned: tuple) -> tuple[tuple, None]:
            (phases, move), (log_length, momentum, log_snr) = state, learned
            slope = jax.grad(objective)(phases, problem.snr * jnp.exp(log_snr))
            slope /= jnp.sqrt((slope**2).mean(1, keepdims=True))
            move = momentum * move + jnp.exp(log_length)[:, None, None] * slope
            return (phases + move, move), None

        start = jax.random.uniform(key, (2, antennas, chains), maxval=2 * math.pi)
        phases = jax.lax.scan(layer, (start, 0 * start), (self.log_lengths, self.momenta, self.log_snrs))[0][0]
        return hbf.complete(problem, *({"phases": end % (2 * math.pi)} for end in phases))


def main(run: Run) -> None:
    antennas, subcarriers, rounds = run.size(32, 8), run.size(16, 4), run.size(200, 2)
    band, array, hardware = hbf.Band(300e9, 30e9, subcarriers), hbf.ula(antennas), hbf.Phase(bits=math.inf)
    optimiser = optax.chain(optax.clip_by_global_norm(1.0), optax.adam(optax.cosine_decay_schedule(0.05, rounds)))

    def loss(network: Unfolded, key: jax.Array) -> jax.Array:
        path_key, design_key = jax.random.split(key)
        channel = hbf.random_channel(path_key, band, array, array)
        design = hbf.design(channel, hardware, network, snr=100.0, key=design_key, differentiable=True)
        return -hbf.rate(channel, design, snr=100.0)

    @jax.jit
    def train(network: Unfolded, state: optax.OptState, keys: jax.Array) -> tuple:
        values, slopes = jax.lax.map(lambda key: jax.value_and_grad(loss)(network, key), keys)
        update, state = optimiser.update(jax.tree.map(lambda slope: slope.mean(0), slopes), state)
        return eqx.apply_updates(network, update), state, -values.mean()

    network = untrained = Unfolded(jnp.zeros((LAYERS, 2)) + math.log(0.4), jnp.zeros(LAYERS), jnp.zeros(LAYERS))
    state = optimiser.init(network)
    for keys in jax.random.split(jax.random.key(1), (rounds, BATCH)):
        network, state, _ = train(network, state, keys)

    methods = {"trained": network, "direct": "direct", "untrained": untrained, "eigen": "eigen"}
    schemes = [scheme(name, "phase", method, bits=math.inf) for name, method in methods.items()]
    results = run.study("unfolded", schemes, antennas=antennas, subcarriers=subcarriers)

    ax, numbers = panels(), {}
    for name in results.scheme.values:
        rates, milliseconds = results.rate.sel(scheme=name), 1e3 * float(results.seconds.sel(scheme=name).mean())
        lead = interval(rates - results.rate.sel(scheme="direct"))
        numbers[name] = {"rate": interval(rates), "lead": lead, "milliseconds": milliseconds}
        ax.errorbar(milliseconds, float(rates.mean()), lead[1], fmt="o", capsize=3, label=name)
    ax.set(xlabel="Time per design (ms)", ylabel="Rate (bit/s/Hz)", xlim=(0, None))
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    run.save("unfolded", ax, trials=run.trials, schemes=numbers, learned=vars(network))


script = Script(main, manual_trials=100, redraws=False)

if __name__ == "__main__":
    command(script)
