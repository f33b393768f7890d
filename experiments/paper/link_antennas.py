"""One link on small arrays: how close PGA with tabu search comes to exhaustive search."""

from common import Run, scheme, script

from jaxhbf import study


def main(run: Run) -> None:
    schemes = [scheme(method, "switch", method) for method in ("pga-ts", "exhaustive", "tabu", "pga-round", "random")]
    results = run.study("link_antennas", schemes, antennas=run.size([4, 6, 8, 10, 12], [3, 4]), rf_chains=2)
    run.save("link_antennas", study.plot_sweep(results, "antennas"))


if __name__ == "__main__":
    script(main)
