"""The bandwidth comparison with the same method, `direct`, on all six architectures."""

from experiments.common import Run, Script, command, panels
from experiments.setting import BANDWIDTHS, EQUAL_EFFORT
from jaxhbf import study


def main(run: Run) -> None:
    for name, users in (("equal_effort_link", None), ("equal_effort_downlink", 4)):
        results = run.study(name, EQUAL_EFFORT, users=users, bandwidth=[BANDWIDTHS[i] for i in (0, 1, 3, 5, 7)])
        rate, efficiency = panels(2, width=5.2)
        study.plot_sweep(results, "bandwidth", ax=rate).get_legend().remove()
        run.save(name, study.plot_sweep(results, "bandwidth", "energy_efficiency", ax=efficiency))


script = Script(main, manual_trials=100)

if __name__ == "__main__":
    command(script)
