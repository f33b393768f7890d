"""The downlink: sum rate and energy efficiency against the bandwidth."""

from common import BANDWIDTHS, DOWNLINK, Run, script

from jaxhbf import study


def main(run: Run) -> None:
    results = run.study("downlink_bandwidth", DOWNLINK, users=4, bandwidth=BANDWIDTHS)
    run.save("downlink_bandwidth", study.plot_sweep(results, "bandwidth"))
    run.save("downlink_bandwidth_efficiency", study.plot_sweep(results, "bandwidth", "energy_efficiency"))


if __name__ == "__main__":
    script(main)
