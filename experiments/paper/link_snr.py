"""One link: rate against SNR, for every published scheme."""

from common import LINK, SAMPLED, Run, script

from jaxhbf import study


def main(run: Run) -> None:
    results = run.study("link_snr", LINK + SAMPLED, snr=[-10, -5, 0, 5, 10, 15, 20])
    run.save("link_snr", study.plot_sweep(results, "snr"))


if __name__ == "__main__":
    script(main)
