"""One link: rate against SNR, for every published scheme."""

from experiments.common import Run, Script, command
from experiments.resolutions import plot_by_resolution
from experiments.setting import LINK, SAMPLED


def main(run: Run) -> None:
    results = run.study("link_snr", LINK + SAMPLED, snr=[-10, -5, 0, 5, 10, 15, 20])
    run.save("link_snr", plot_by_resolution(results, "snr"))


script = Script(main, manual_trials=100)

if __name__ == "__main__":
    command(script)
