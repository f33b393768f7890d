"""The wait before the first result, beside that of release 0.2."""

import compileall
import resource
import shutil
import subprocess
import tempfile
from pathlib import Path

from experiments.benchmark import commands
from experiments.benchmark.measure import ROOT, Bench
from experiments.benchmark.trials import measure_start
from experiments.benchmark.workload import Workload
from experiments.markdown import table

RELEASE = "4ee3883"
WORKS = [Workload("phase"), Workload("switch"), Workload("switch", "pga-ts"), Workload("switch", "fp-ts", users=4)]


def _checkout(folder: Path, commit: str | None) -> Path:
    """The package at a commit, or as it is now, with today's benchmark. As after installing, it has its bytecode."""
    shutil.copytree(ROOT / "experiments", folder / "experiments", ignore=shutil.ignore_patterns("data"))
    if commit is None:
        shutil.copytree(ROOT / "jaxhbf", folder / "jaxhbf")
    else:
        archive = subprocess.run(["git", "archive", commit, "jaxhbf"], cwd=ROOT, capture_output=True, check=False)
        if archive.returncode:
            raise SystemExit(f"This clone lacks the commit {commit} of release 0.2: run `git fetch --unshallow`.")
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    compileall.compile_dir(folder / "jaxhbf", quiet=1)
    return folder


def _children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _study(bench: Bench, root: Path) -> dict[str, float]:
    """The README's study on all cores: its processor time, and its time on the clock."""
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        commands.seconds(folder, "init", root=root)
        small = bench.size([], ["--architecture", "digital", "--antennas", "4", "--trials", "2"])
        for start in ("cold", "cached"):
            before, words = _children_seconds(), ["run", "scenario.toml", "--out", start, *small]
            clock = commands.seconds(folder, *words, root=root)
            name = f"the README's study, {start}"
            found |= {name: _children_seconds() - before, f"{name}, on the clock": clock}
    return found


def _one_round(bench: Bench, roots: list[Path]) -> dict[str, list[float]]:
    """The releases take turns, so that a slow spell meets both."""
    found = {}
    for work in bench.size(WORKS, []):
        with tempfile.TemporaryDirectory() as cache:
            starts = [bench.once(measure_start, work, str(Path(cache, root.name)), root=root) for root in roots]
        found[f"`{work.architecture}` `{work.method}`, cold"] = [one["start"] for one in starts]
    studies = [_study(bench, root) for root in roots]
    return found | {name: [one[name] for one in studies] for name in studies[0]}


def section(bench: Bench) -> str:
    with tempfile.TemporaryDirectory() as scratch:
        roots = [_checkout(Path(scratch, commit or "now"), commit) for commit in bench.size([None, RELEASE], [None])]
        rounds = [_one_round(bench, roots) for _ in range(bench.rounds)]
    lines = []
    for name in rounds[0]:
        now, before = (min(one[name][release] for one in rounds) for release in (0, -1))
        lines.append(f"{name} | {now:.1f} | {before:.1f} | {now / before:.2f}")
    return table("start | seconds | in release 0.2 | ratio", lines)
