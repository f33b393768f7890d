"""One link: rate and energy efficiency against the beam squint ratio, which the bandwidth sets."""

import jaxhbf as hbf
from experiments.common import Run, Script, command
from experiments.resolutions import plot_by_resolution
from experiments.setting import BANDWIDTHS, LINK, PAPER


def main(run: Run) -> None:
    results = run.study("link_bandwidth", LINK, bandwidth=BANDWIDTHS)
    array = hbf.ula(run.size(PAPER["antennas"], 8))
    bands = (hbf.Band(PAPER["carrier"], width, PAPER["subcarriers"]) for width in results.bandwidth.values)
    ratios = [float(hbf.squint_ratio(array, band)) for band in bands]
    results = results.assign_coords(bandwidth=("bandwidth", ratios, {"long_name": "Beam squint ratio"}))
    run.save("link_bandwidth", plot_by_resolution(results, "bandwidth"))
    run.save("link_bandwidth_efficiency", plot_by_resolution(results, "bandwidth", "energy_efficiency"))


script = Script(main, manual_trials=100)

if __name__ == "__main__":
    command(script)
