"""One link: rate against the number of streams, with as many RF chains."""

from experiments.common import Run, Script, command
from experiments.resolutions import plot_by_resolution
from experiments.setting import LINK


def main(run: Run) -> None:
    results = run.study("link_streams", LINK, rf_chains=[1, 2, 3, 4])
    results.rf_chains.attrs["long_name"] = "Streams and RF chains"
    run.save("link_streams", plot_by_resolution(results, "rf_chains"))


script = Script(main, manual_trials=100)

if __name__ == "__main__":
    command(script)
