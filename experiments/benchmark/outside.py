"""What a study adds to a user's plain function."""

import shutil
import tempfile
from pathlib import Path

from experiments.benchmark.measure import Bench, timed
from experiments.markdown import table
from jaxhbf import study

PYTHON = """
import numpy as np

PHASES = np.exp(2j * np.pi * np.random.default_rng(0).random((64, 4)))

def solve(H, rf_chains):
    return {"F_RF": PHASES[: H.shape[2]], "W_RF": PHASES[: H.shape[1]]}
"""
MATLAB = """function design = mine(problem)
  design.F_RF = exp(2i * pi * rand(size(problem.H, 2), 4));
  design.W_RF = exp(2i * pi * rand(size(problem.H, 1), 4));
end
"""
PROGRAMS = {"Python": ("mine.py", ":solve", PYTHON), "Octave": ("mine.m", "", MATLAB)}


def measure(language: str, antennas: int, subcarriers: int, trials: int) -> dict[str, float]:
    file, name, text = PROGRAMS[language]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, file).write_text(text)
        scheme = {"architecture": "phase", "bits": "inf", "method": f"{Path(folder, file)}{name}"}

        def seconds(count: int) -> float:
            scenario = study.Scenario(schemes=[scheme], antennas=antennas, subcarriers=subcarriers, trials=count)
            return timed(lambda: study.run(scenario, Path(folder, str(count)), workers=1, progress=False).rate.values)[
                0
            ]

        seconds(1)
        return {"few": seconds(2), "many": seconds(2 + trials)}


def section(bench: Bench) -> str:
    (antennas, subcarriers), trials, rows = bench.size((64, 16), (8, 4)), bench.size(500, 2), []
    for language in list(PROGRAMS)[: 2 if shutil.which("octave") and not bench.quick else 1]:
        found = bench.best(measure, language, antennas, subcarriers, trials)
        rows.append(f"{language} | {1e3 * (found['many'] - found['few']) / trials:.1f}")
    return f"With {antennas} antennas and {subcarriers} subcarriers, on one core:\n\n" + table(
        "function | ms per trial", rows
    )
