"""What the tests of the user's own code share: one tiny link, so that it is compiled once."""

import shutil
from pathlib import Path

import pytest

from jaxhbf import study
from tests.command import jaxhbf

SIZES = ("--tx-antennas", 6, "--rx-antennas", 5, "--subcarriers", 3, "--rf-chains", 2, "--trials", 2)
FLAGS = (*SIZES, "--architecture", "phase", "--bits", "inf", "--workers", 1, "--out", "out")
KEYS = {"tx_antennas": 6, "rx_antennas": 5, "subcarriers": 3, "rf_chains": 2, "trials": 2, "bits": "inf"}
BEAMS = """
import numpy as np

def beams(step):
    return {name: np.exp(1j * float(step) * np.outer(range(n), [1, 2])) for name, n in (("F_RF", 6), ("W_RF", 5))}
"""
OCTAVE = """function design = mine(problem)
  %s
  design.F_RF = exp(1i * step * (0:5)' * [1 2]);
  design.W_RF = exp(1i * step * (0:4)' * [1 2]);
end
"""
needs_octave = pytest.mark.skipif(not shutil.which("octave"), reason="Octave is not installed")


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    (folder := tmp_path / "project").mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setattr(study, "save_plots", lambda *_: [])
    return folder


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)


def run(method, *flags):
    """What the command printed, and the first scheme's rates."""
    ended = jaxhbf("run", *FLAGS, "--method", method, *flags)
    assert ended.status == 0, ended.err
    return ended.err + ended.out, study.load_results("out").rate.values[0].tolist()
