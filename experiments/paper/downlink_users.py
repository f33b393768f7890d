"""The downlink: sum rate against the number of users, with one RF chain for each."""

from experiments.common import Run, Script, command
from experiments.setting import DOWNLINK
from jaxhbf import study


def main(run: Run) -> None:
    run.save(
        "downlink_users",
        study.plot_sweep(run.study("downlink_users", DOWNLINK, users=[2, 3, 4, 5, 6]), "users"),
    )


script = Script(main, manual_trials=50)

if __name__ == "__main__":
    command(script)
