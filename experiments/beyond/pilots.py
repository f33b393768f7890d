"""How many pilots each of the paper's schemes needs, and how they rank once the pilots are paid for."""

from experiments.common import Run, Script, command, panels
from experiments.setting import HEADLINE
from jaxhbf import study


def main(run: Run) -> None:
    schemes, (left, right) = run.size(HEADLINE, HEADLINE[1:2]), panels(2)
    results = run.study("pilots", schemes, subcarriers=32, pilots=[2, 4, 8, 16, 48], coherence=200)
    study.plot_sweep(results, "pilots", "nmse", ax=left).get_legend().remove()
    run.save("pilots", study.plot_sweep(results, "pilots", "net_rate", ax=right))


script = Script(main, manual_trials=10, default_trials=100)

if __name__ == "__main__":
    command(script)
