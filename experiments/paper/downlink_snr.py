"""The downlink: sum rate against SNR."""

from experiments.common import Run, Script, command
from experiments.setting import DOWNLINK
from jaxhbf import study


def main(run: Run) -> None:
    results = run.study("downlink_snr", DOWNLINK, users=4, snr=[-10, -5, 0, 5, 10, 15, 20])
    run.save("downlink_snr", study.plot_sweep(results, "snr"))


script = Script(main, manual_trials=100)

if __name__ == "__main__":
    command(script)
