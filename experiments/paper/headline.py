"""The comparisons that the paper puts a figure on, each on many trials. The claims page reads them."""

import dataclasses

from experiments.common import Run, Script, command
from experiments.setting import BANDWIDTHS, DOWNLINK, HEADLINE, SAMPLED, scheme

MANUAL_SLOW = 300
"""The manual's trials of the plain iteration, where one takes a second."""


def main(run: Run) -> None:
    run.study("headline_link", HEADLINE + SAMPLED)
    run.study("headline_narrow", HEADLINE[1:3], bandwidth=BANDWIDTHS[0])
    run.study("headline_redrawn", HEADLINE[1:3], bandwidth=BANDWIDTHS[0], channel={"redraw_gains": True})
    run.study("headline_downlink", [DOWNLINK[2], DOWNLINK[0]], users=4)
    run = dataclasses.replace(run, trials=MANUAL_SLOW) if run.flags.manual else run
    plain = scheme("plain", "switch", "fp-ts", options={"momentum": False, "steps": 500, "pga_steps": 100})
    run.study("headline_plain", [DOWNLINK[2], plain], users=4)


script = Script(main, manual_trials=1000)

if __name__ == "__main__":
    command(script)
