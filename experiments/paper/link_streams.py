"""One link: rate against the number of streams, with as many RF chains."""

from experiments.common import Run, Script, command
from experiments.setting import LINK
from jaxhbf import study


def main(run: Run) -> None:
    ax = study.plot_sweep(run.study("link_streams", LINK, rf_chains=[1, 2, 3, 4]), "rf_chains")
    ax.set_xlabel("Streams and RF chains")
    run.save("link_streams", ax)


script = Script(main, manual_trials=100)

if __name__ == "__main__":
    command(script)
