"""The architectures' ranking at equal effort under each impairment, with 64 antennas and 60 GHz of bandwidth."""

from experiments.common import Run, Script, command, panels
from experiments.setting import EQUAL_EFFORT
from jaxhbf import study

SWEEPS = {
    "estimate_error": [-10, 0, 10, 20],
    "converter_bits": [2, 4, 6, 8],
    "phase_shifter_loss": [0, 3, 6, 9],
    "delay_loss": [0, 4, 8, 12],
    "distance": [0.05, 0.2, 1, 5],
}
NO_LOSS = {"phase_shifter_loss": 0, "delay_loss": 0}


def main(run: Run) -> None:
    axes, results = panels(3, 2, width=4.2).ravel(), {}
    for ax, (name, values) in zip(axes, SWEEPS.items(), strict=False):
        setting = {"antennas": 64, "subcarriers": 32, "bandwidth": "60 GHz"} | NO_LOSS | {name: values}
        results[name] = run.study(f"impairments_{name}", EQUAL_EFFORT, **setting)
        study.plot_sweep(results[name], name, ax=ax).get_legend().remove()
    run.save(
        "impairments",
        study.plot_sweep(results["converter_bits"], "converter_bits", "energy_efficiency", ax=axes[-1]),
    )


script = Script(main, manual_trials=20, default_trials=100)

if __name__ == "__main__":
    command(script)
