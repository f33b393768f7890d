"""How fast users may move before each architecture loses its lead, at the paper's setting."""

from experiments.common import Run, Script, command, panels
from experiments.setting import DOWNLINK, HEADLINE, scheme
from jaxhbf import study

KILOMETRES_PER_HOUR = [0, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100]
AGES = {"analog_age": "10 ms", "csi_age": "0.1 ms"}
FOR_USERS = [
    *(entry for entry in DOWNLINK if entry.get("bits", 2) == 2),
    scheme("phase, direct", "phase"),
    scheme("phase, direct on statistics", "phase", analog_csi="statistics") | {"linestyle": ":"},
]


def main(run: Run) -> None:
    speeds = {"speed": [f"{speed} km/h" for speed in KILOMETRES_PER_HOUR], **AGES}
    studies = {
        "One link": run.study("mobility_link", HEADLINE, **speeds),
        "A downlink of 4 users": run.study("mobility_downlink", FOR_USERS, users=4, **speeds),
    }
    axes = panels(2, width=6.6)
    for ax, (title, results) in zip(axes, studies.items(), strict=True):
        in_kilometres = (3.6 * results.speed).assign_attrs(results.speed.attrs)
        study.plot_sweep(results.assign_coords(speed=in_kilometres), "speed", ax=ax)
        ax.set_xscale("symlog", linthresh=0.03, linscale=0.5)
        ax.set_xticks([0, 0.1, 1, 10, 100], ["0", "0.1", "1", "10", "100"])
        ax.minorticks_off()
        ax.set(title=title, xlabel="Speed (km/h)", xlim=(-0.003, 130))
    run.save("mobility", axes[0])


script = Script(main, manual_trials=40, default_trials=100)

if __name__ == "__main__":
    command(script)
