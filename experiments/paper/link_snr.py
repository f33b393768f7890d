"""One link: rate against SNR, for every published scheme."""

from experiments.common import Run, Script, command
from experiments.setting import LINK, SAMPLED
from jaxhbf import study


def main(run: Run) -> None:
    results = run.study("link_snr", LINK + SAMPLED, snr=[-10, -5, 0, 5, 10, 15, 20])
    run.save("link_snr", study.plot_sweep(results, "snr"))


script = Script(main, manual_trials=100)

if __name__ == "__main__":
    command(script)
