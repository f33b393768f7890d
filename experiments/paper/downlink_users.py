"""The downlink: sum rate against the number of users, with one RF chain for each."""

from common import DOWNLINK, Run, script

from jaxhbf import study


def main(run: Run) -> None:
    run.save(
        "downlink_users",
        study.plot_sweep(run.study("downlink_users", DOWNLINK, users=[2, 3, 4, 5, 6]), "users"),
    )


if __name__ == "__main__":
    script(main)
