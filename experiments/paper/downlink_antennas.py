"""The downlink on small arrays: tabu search against exhaustive search and rounding of the same relaxation."""

from experiments.common import Run, Script, command
from experiments.setting import scheme
from jaxhbf import study

# Run to convergence, so that few enough entries stay undecided to try them all. As in the paper,
# the relaxed design's digital precoder is kept, so the curves differ by the search alone.
SAME_RELAXATION = {"steps": 300, "pga_steps": 100, "tolerance": 1e-5, "refit": False}


def main(run: Run) -> None:
    schemes = [scheme(name, "switch", name, options=SAME_RELAXATION) for name in ("fp-ts", "fp-exhaustive", "fp-round")]
    results = run.study("downlink_antennas", schemes, antennas=run.size([6, 8, 12, 16], [4, 5]), users=4, snr=10)
    # Where one scheme's search was too large, all leave that channel out.
    results["status"] = results.status.copy(data=results.status.max("scheme").broadcast_like(results.status))
    run.save("downlink_antennas", study.plot_sweep(results, "antennas"))


script = Script(main, manual_trials=100)

if __name__ == "__main__":
    command(script)
