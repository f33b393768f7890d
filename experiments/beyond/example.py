"""The README's figure: the study that `jaxhbf init` writes."""

import tomllib
from importlib import resources

from experiments.common import Run, Script, command
from jaxhbf import study

SETTINGS = tomllib.loads(resources.files(study).joinpath("example.toml").read_text("utf-8"))
SCHEMES, TRIALS = SETTINGS.pop("schemes"), SETTINGS.pop("trials")


def main(run: Run) -> None:
    # A quick run takes only the switches, which have no bits.
    results = run.results("example", run.size(SCHEMES, SCHEMES[:1]), **SETTINGS | run.size({}, {"bits": None}))
    run.save("example", study.plot_sweep(results, "bandwidth"))


script = Script(main, manual_trials=TRIALS, default_trials=TRIALS)

if __name__ == "__main__":
    command(script)
