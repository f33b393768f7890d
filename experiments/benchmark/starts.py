"""The wait for the README's study, with an empty cache and with its compiled code."""

import compileall
import resource
import tempfile
from pathlib import Path

from experiments.benchmark import commands
from experiments.benchmark.measure import ROOT, Bench, least
from experiments.markdown import table

STARTS = ("cold", "cached")


def _children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def readme_study(bench: Bench, root: Path = ROOT) -> dict[str, float]:
    """Each start's processor time on all cores, and its time on the clock, for the jaxhbf in `root`."""
    compileall.compile_dir(root / "jaxhbf", quiet=1)  # An installed package has its bytecode.
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        commands.seconds(folder, "init", root=root)
        small = bench.size([], ["--architecture", "digital", "--antennas", "4", "--trials", "2"])
        for start in STARTS:
            before, words = _children_seconds(), ["run", "scenario.toml", "--out", start, *small]
            clock = commands.seconds(folder, *words, root=root)
            found |= {start: _children_seconds() - before, f"{start} clock": clock}
    return found


def section(bench: Bench) -> str:
    found = least([readme_study(bench) for _ in range(bench.rounds)])
    lines = [f"{start} | {found[start]:.1f} | {found[f'{start} clock']:.1f}" for start in STARTS]
    return table("the README's study | processor time (s) | on the clock (s)", lines)
