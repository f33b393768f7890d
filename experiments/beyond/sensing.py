"""What a floor on the gain toward two sensing targets costs each architecture, as the band widens."""

from experiments.common import Run, Script, command, panels
from experiments.setting import scheme
from jaxhbf import study

SCHEMES = [scheme(name, name) for name in ("digital", "delay-phase", "phase", "subarray-phase")]
SETTING = {"users": 4, "antennas": 64, "subcarriers": 16, "bandwidth": [3e9, 30e9, 60e9, 90e9]}


def main(run: Run) -> None:
    schemes, (left, right) = run.size(SCHEMES, SCHEMES[:1]), panels(2)
    goal = {"objective": "sensing", "targets": [-30, 20], "target_gain": run.size(9, 0)}
    free, sensing = run.study("sensing_free", schemes, **SETTING), run.study("sensing", schemes, **SETTING | goal)
    cost = (free.rate - sensing.objective).assign_attrs(long_name="Sum rate given up", units="bit/s/Hz")
    study.plot_sweep(sensing, "bandwidth", ax=left).get_legend().remove()
    run.save("sensing", study.plot_sweep(sensing.assign(cost=cost), "bandwidth", "cost", ax=right))


script = Script(main, manual_trials=20, default_trials=100)

if __name__ == "__main__":
    command(script)
