"""How PGA, tabu search and fractional programming converge, and what sampling the neighbours costs."""

import equinox as eqx
import jax
import numpy as np

import jaxhbf as hbf
from experiments.common import Run, Script, command, interval, panels


def main(run: Run) -> None:
    band, array = hbf.Band(300e9, 30e9, run.size(128, 4)), hbf.ula(run.size(64, 8))

    @eqx.filter_jit
    def histories(method: hbf.PgaTabu | hbf.FpTabu) -> tuple[dict, dict]:
        def trial(key: jax.Array) -> tuple[dict, dict]:
            channel_key, design_key = jax.random.split(key)
            far_end = {"users": 4} if isinstance(method, hbf.FpTabu) else {"rx": array}
            channel = hbf.random_channel(channel_key, band, array, **far_end)
            design = hbf.design(channel, hbf.Switch(4), method, snr=100.0, key=design_key, history=True)
            return jax.tree.map(lambda ends: ends[0], (design.history, design.steps))

        return jax.lax.map(trial, jax.random.split(jax.random.key(0), run.trials))

    link, downlink = (
        histories(hbf.PgaTabu()),
        histories(hbf.FpTabu(steps=run.size(1000, 10), pga_steps=100, refit=False, momentum=False)),
    )
    fast = histories(hbf.FpTabu(refit=False))
    left, right = panels(2)
    numbers = {}
    solvers = (
        ("pga", "PGA", link, "-"),
        ("tabu", "tabu search", link, "--"),
        ("fp", "fractional programming", downlink, ":"),
        ("fp", "the same with momentum", fast, "-."),
    )
    for name, label, (history, steps), dashes in solvers:
        share = np.asarray(history[name] / history[name][:, -1:])
        left.plot(share.mean(0)[:201], dashes, label=label)
        numbers["momentum" if history is fast[0] else name] = {
            "steps": interval(steps[name]),
            "steps_to_99": interval((share >= 0.99).argmax(1)),
            "mean": share.mean(0),
        }
    for neighbors, dashes in run.size(((None, "-"), (16, "--"), (8, ":")), ((None, "-"),)):
        curve = numbers[f"neighbors_{neighbors}"] = histories(hbf.PgaTabu(neighbors=neighbors))[0]["tabu"].mean(0)
        right.plot(curve, dashes, label=f"{neighbors or 'all'} neighbours")
    left.set(xlabel="Iteration", ylabel="Share of the final objective")
    right.set(xlabel="Tabu iteration", ylabel="Precoder's objective (bit/s/Hz)")
    left.legend(frameon=False)
    right.legend(frameon=False)
    run.save(
        "convergence",
        left,
        trials=run.trials,
        free_share=interval(link[1]["free"] / (4 * array.antennas)),
        **numbers,
    )


script = Script(main, manual_trials=300, redraws=False)

if __name__ == "__main__":
    command(script)
