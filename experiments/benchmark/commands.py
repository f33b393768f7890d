"""How long whole commands take, from the shell."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import scipy.io

from experiments.benchmark.measure import REPEATS, ROOT, Bench, timed
from experiments.markdown import table


def seconds(folder: str, *words: str, root: Path = ROOT) -> float:
    """The time on the clock of a command of the jaxhbf in `root`. It runs in `folder`, and has its cache there."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("JAX_COMPILATION_CACHE")}
    environment |= {"XDG_CACHE_HOME": str(Path(folder, "cache")), "PYTHONPATH": str(root)}
    return _seconds_of(["jaxhbf", *words], folder, environment)


def _seconds_of(words: list[str], folder: str | Path, environment: dict[str, str] | None = None) -> float:
    command = [sys.executable, "-m", *words]
    return timed(lambda: subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True).stdout)[
        0
    ]


def section(bench: Bench) -> str:
    with tempfile.TemporaryDirectory() as folder:
        scipy.io.savemat(Path(folder, "link.mat"), {"H": np.ones((16, 64, 32), complex)})
        rows = {"`list`, the first time after installing": seconds(folder, "list")}
        for words in (["--help"], ["list"], ["inspect", "link.mat"]):
            rows[f"`{' '.join(words)}`"] = min(seconds(folder, *words) for _ in range(bench.size(REPEATS, 1)))
        antennas, subcarriers = bench.shape
        sizes = [f"--antennas={antennas}", f"--subcarriers={subcarriers}", *bench.size([], ["--trials=8", "--steps=2"])]
        rows[f"`beams`: 64 beams for {antennas} antennas"] = seconds(folder, "beams", "--users=1", *sizes)
    if not bench.quick:
        rows["the README's test command"] = _seconds_of(["pytest"], ROOT)
    return table("command | seconds", [f"{name} | {value:.1f}" for name, value in rows.items()])
