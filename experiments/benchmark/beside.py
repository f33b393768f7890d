"""Today's starts and trials beside those of an earlier commit, from one run."""

import functools
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import jax
import typer

from experiments.benchmark.measure import ROOT, Bench, least
from experiments.benchmark.schemes import HYBRIDS, SUBARRAYS
from experiments.benchmark.starts import STARTS, readme_study
from experiments.benchmark.trials import measure_compiling, measure_trials
from experiments.benchmark.workload import Workload
from experiments.common import Quick
from experiments.markdown import table

GOALS = [{"objective": "max-min"}, {"power_limit": "per-antenna"}, {"power_limit": "passive"}]
COMPILED = [
    *(Workload(name) for name in HYBRIDS + SUBARRAYS),
    *(Workload(name, users=4) for name in ("switch", "phase")),
    Workload("phase", users=4, user_antennas=4, rf_chains=8),
    *(Workload("phase", users=4, question=goal) for goal in GOALS),
]
TIMED = [
    *(Workload(name, users=users) for users in (None, 4) for name in ("phase", "switch")),
    Workload("switch", "pga-ts"),
]
QUICK_COMPILED = [Workload("digital", "svd", antennas=8, subcarriers=4)]
TRIALS = 8


def _trial(bench: Bench, work: Workload, *, root: Path) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as cache:
        found = bench.once(measure_trials, work, cache, bench.trials, root=root)
    return {"a trial (ms)": 1e3 * found["seconds"], "rate (bit/s/Hz)": found["rate"]}


def _study(bench: Bench, *, root: Path) -> dict[str, float]:
    found = readme_study(bench, root)
    return {f"{start} (s)": found[start] for start in STARTS}


def _checkout(folder: Path, commit: str) -> Path:
    """The package at a commit, with today's benchmark."""
    archive = subprocess.run(["git", "archive", commit, "jaxhbf"], cwd=ROOT, capture_output=True, check=False)
    if archive.returncode:
        raise typer.BadParameter(f"This clone lacks the commit {commit}. A shallow one needs `git fetch --unshallow`.")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    shutil.copytree(ROOT / "experiments", folder / "experiments", ignore=shutil.ignore_patterns("data"))
    return folder


def _label(work: Workload) -> str:
    problem = "users with arrays" if work.user_antennas else "downlink" if work.users else "link"
    return ", ".join([problem, f"`{work.architecture}` `{work.method}`", *work.question.values()])


def main(
    commit: Annotated[str, typer.Argument(help="The earlier commit.")],
    rounds: Annotated[int, typer.Option(min=1, help="Repeats, of which the best counts.")] = 1,
    quick: Quick = False,
) -> None:
    """Print each figure of the working tree and of a commit, and their ratio."""
    bench, lines = Bench(TRIALS, rounds, quick), []
    rows: list[tuple[str, Callable[..., dict[str, float]]]] = [
        *(
            (_label(work), functools.partial(bench.once, measure_compiling, work))
            for work in bench.size(COMPILED, QUICK_COMPILED)
        ),
        *((_label(work), functools.partial(_trial, bench, work)) for work in bench.size(TIMED, [])),
        *bench.size([("the README's study", functools.partial(_study, bench))], []),
    ]
    with tempfile.TemporaryDirectory() as scratch:
        roots = ROOT, _checkout(Path(scratch), commit)
        for label, measure in rows:
            # The two take turns, so that a slow spell meets both.
            now, before = map(least, zip(*([measure(root=root) for root in roots] for _ in range(rounds)), strict=True))
            for name, value in now.items():
                lines.append(f"{label} | {name} | {value:.2f} | {before[name]:.2f} | {value / before[name]:.2f}")
    print(f"With JAX {jax.__version__}:\n\n" + table(f"work | figure | now | at {commit} | ratio", lines))


if __name__ == "__main__":
    typer.run(main)
