"""Autodiff against the paper's closed-form gradients: their error, their cost, and the path that each gives PGA."""

import timeit
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

import jaxhbf as hbf
from experiments.common import Run, Script, command, panels


def link(channel: hbf.Channel) -> tuple[Callable, Callable]:
    return partial(hbf.analog_objective, channel, snr=100.0), partial(hbf.analog_gradient, channel, snr=100.0)


def downlink(channel: hbf.Channel) -> tuple[Callable, Callable]:
    anchor = jnp.eye(channel.shape[2], 4) / 2 + 0.25
    digital = jnp.broadcast_to(jnp.eye(4) / jnp.linalg.norm(anchor), (channel.shape[0], 4, 4))
    fixed = {"digital": digital, "anchor": anchor, "snr": 100.0}
    return partial(hbf.fp_objective, channel, **fixed), partial(hbf.fp_gradient, channel, **fixed)


def draw(problem: Callable, trial: int, antennas: int, subcarriers: int) -> tuple[hbf.Channel, jax.Array]:
    array, (channel_key, point_key) = hbf.ula(antennas), jax.random.split(jax.random.key(trial))
    far_end = {"rx": array} if problem is link else {"users": 4}
    channel = hbf.random_channel(channel_key, hbf.Band(300e9, 30e9, subcarriers), array, **far_end)
    return channel, jax.random.uniform(point_key, (antennas, 4))


@partial(jax.jit, static_argnums=(0, 1))
def gradient(problem: Callable, automatic: bool, channel: hbf.Channel, point: jax.Array) -> jax.Array:
    objective, closed_form = problem(channel)
    return jax.grad(objective)(point) if automatic else closed_form(point)


def difference(problem: Callable, channel: hbf.Channel, point: jax.Array) -> float:
    automatic, closed = (gradient(problem, flag, channel, point) for flag in (True, False))
    return float(jnp.linalg.norm(automatic - closed) / jnp.linalg.norm(closed))


def milliseconds(*arguments: object) -> float:
    return 1e3 * min(timeit.repeat(lambda: gradient(*arguments).block_until_ready(), number=1, repeat=20))


def main(run: Run) -> None:
    sizes, subcarriers, numbers = run.size([16, 64, 256, 1024], [8]), run.size(128, 4), {}
    axes = panels(3, 2, width=4)
    for problem, (errors, costs, paths) in zip((link, downlink), axes, strict=True):
        found = numbers[problem.__name__] = {}
        for precision, look in (("single", "o-"), ("double", "s--")):
            with jax.enable_x64(precision == "double"):
                found[precision] = [
                    np.median(
                        [difference(problem, *draw(problem, trial, size, subcarriers)) for trial in range(run.trials)]
                    )
                    for size in sizes
                ]
            errors.loglog(sizes, found[precision], look, label=precision)
        channel, start = draw(problem, 0, run.size(64, 8), subcarriers)
        objective, closed_form = problem(channel)
        for name, automatic, look in (("autodiff", True, "o-"), ("closed form", False, "x--")):
            found[f"{name} ms"] = [
                milliseconds(problem, automatic, *draw(problem, 0, size, subcarriers)) for size in sizes
            ]
            costs.loglog(sizes, found[f"{name} ms"], look, label=name)
            path = hbf.projected_ascent(objective, start, gradient=None if automatic else closed_form, steps=40)
            found[f"{name} path"] = path.history
            paths.plot(path.history, look, label=name, markevery=4, fillstyle="none")
        errors.set(xlabel="Antennas", ylabel="Median relative difference", title=problem.__name__)
        costs.set(xlabel="Antennas", ylabel="Time of one gradient (ms)")
        paths.set(xlabel="PGA step", ylabel="Objective (bit/s/Hz)")
    for ax in axes.ravel():
        ax.legend(frameon=False)
    run.save("gradients", axes[0, 0], trials=run.trials, antennas=sizes, **numbers)


script = Script(main, manual_trials=10, default_trials=100, redraws=False)

if __name__ == "__main__":
    command(script)
