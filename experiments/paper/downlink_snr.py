"""The downlink: sum rate against SNR."""

from common import DOWNLINK, Run, script

from jaxhbf import study


def main(run: Run) -> None:
    results = run.study("downlink_snr", DOWNLINK, users=4, snr=[-10, -5, 0, 5, 10, 15, 20])
    run.save("downlink_snr", study.plot_sweep(results, "snr"))


if __name__ == "__main__":
    script(main)
