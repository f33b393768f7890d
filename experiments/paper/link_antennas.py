"""One link on small arrays: how close PGA with tabu search comes to exhaustive search."""

from experiments.common import Run, Script, command
from experiments.setting import scheme
from jaxhbf import study


def main(run: Run) -> None:
    schemes = [scheme(method, "switch", method) for method in ("pga-ts", "exhaustive", "tabu", "pga-round", "random")]
    results = run.study("link_antennas", schemes, antennas=run.size([4, 6, 8, 10, 12], [3, 4]), rf_chains=2)
    run.save("link_antennas", study.plot_sweep(results, "antennas"))


script = Script(main, manual_trials=300)

if __name__ == "__main__":
    command(script)
