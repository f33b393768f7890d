"""The downlink: sum rate and energy efficiency against the bandwidth."""

from experiments.common import Run, Script, command
from experiments.setting import BANDWIDTHS, DOWNLINK
from jaxhbf import study


def main(run: Run) -> None:
    results = run.study("downlink_bandwidth", DOWNLINK, users=4, bandwidth=BANDWIDTHS)
    run.save("downlink_bandwidth", study.plot_sweep(results, "bandwidth"))
    run.save("downlink_bandwidth_efficiency", study.plot_sweep(results, "bandwidth", "energy_efficiency"))


script = Script(main, manual_trials=100)

if __name__ == "__main__":
    command(script)
