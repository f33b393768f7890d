"""How long whole commands take, from the shell."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import scipy.io

from experiments.benchmark.measure import REPEATS, Bench, timed
from experiments.markdown import table


def seconds(folder: str, *words: str) -> float:
    environment = {name: value for name, value in os.environ.items() if not name.startswith("JAX_COMPILATION_CACHE")}
    environment["XDG_CACHE_HOME"] = str(Path(folder, "cache"))
    command = [sys.executable, "-m", "jaxhbf", *words]
    return timed(lambda: subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True).stdout)[
        0
    ]


def section(bench: Bench) -> str:
    with tempfile.TemporaryDirectory() as folder:
        scipy.io.savemat(Path(folder, "link.mat"), {"H": np.ones((16, 64, 32), complex)})
        seconds(folder, "init")
        small = bench.size([], ["--architecture", "digital", "--antennas", "4", "--trials", "2"])
        rows = {
            f"the README's study, {start}": seconds(folder, "run", "scenario.toml", "--out", start, *small)
            for start in ("cold", "cached")
        }
        rows["`list`, the first time after installing"] = seconds(folder, "list")
        for words in (["--help"], ["list"], ["inspect", "link.mat"]):
            rows[f"`{' '.join(words)}`"] = min(seconds(folder, *words) for _ in range(bench.size(REPEATS, 1)))
    return table("command | seconds", [f"{name} | {value:.1f}" for name, value in rows.items()])
