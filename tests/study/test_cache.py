"""The compilation cache, in processes of their own, as JAX opens it only once."""

import collections
import os
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest

from jaxhbf.study.engine import stages
from tests.plain import ROOT

pytestmark = pytest.mark.slow
Named = collections.namedtuple("Named", "identity code")
# Both programs have one module name, as all schemes do.
PROGRAM = """
import sys, jax, numpy
from jaxhbf.study import cache
cache.MOST_BYTES = int(sys.argv[1])
cache.keep_compiled()
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
for size in (3, 4):
    print(jax.jit(lambda x: (x * x).sum())(numpy.arange(size)))
"""


def run(home, limit=10**6, **variables):
    usual = {name: value for name, value in os.environ.items() if not name.startswith("JAX_COMPILATION_CACHE")}
    environment = usual | {"XDG_CACHE_HOME": str(home)} | variables
    ended = subprocess.run([sys.executable, "-c", PROGRAM, str(limit)], env=environment, capture_output=True, text=True)
    assert ended.stdout.split() == ["5", "14"], ended.stderr
    return ended.stderr


def entries(folder):
    return {entry: entry.read_bytes() for entry in folder.glob("*-cache")}


def test_a_cut_off_entry_heals_in_our_folder_alone(tmp_path):
    folder = tmp_path / "jaxhbf" / "jax"
    run(tmp_path)
    (cut, whole), _ = entries(folder).items()
    cut.write_bytes(whole[: len(whole) // 2])
    assert "Error reading" in run(tmp_path / "elsewhere", JAX_COMPILATION_CACHE_DIR=str(folder))
    assert cut.read_bytes() == whole[: len(whole) // 2]
    assert "Error" not in run(tmp_path, PYTHONWARNINGS="ignore")
    assert len(entries(folder)[cut]) > 0.9 * len(whole)


def test_a_cache_that_has_grown_too_large_starts_afresh(tmp_path):
    (folder := tmp_path / "jaxhbf" / "jax").mkdir(parents=True)
    (folder / "jit_old-cache").write_bytes(bytes(2 * 10**6))
    assert "Error" not in run(tmp_path)
    assert len(entries(folder)) == 2 and sum(map(len, entries(folder).values())) <= 10**6


STUDY = """
import sys, jax
from jaxhbf import study
from jaxhbf.study.engine import stages
study.keep_compiled()
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
changes = []
with stages.watching(changes.append):
    schemes = [{"architecture": "digital", "options": {"water_filling": sys.argv[1] == "water"}}]
    schemes[0]["method"] = "svd"
    results = study.run(study.Scenario(schemes=schemes, antennas=4, subcarriers=2, trials=2, snr=-10), progress=False)
print(changes.count(1), results.rate.mean().item())
"""


def test_a_program_is_found_without_tracing_and_is_never_stale(tmp_path):
    package = shutil.copytree(ROOT / "jaxhbf", tmp_path / "jaxhbf", ignore=shutil.ignore_patterns("__pycache__"))
    time.sleep(1.1)  # A process knows its own start to a second.

    def study(power="water", **variables):
        usual = {name: value for name, value in os.environ.items() if not name.startswith("JAX_COMPILATION_CACHE")}
        environment = usual | {"XDG_CACHE_HOME": str(tmp_path / "home"), "PYTHONPATH": str(tmp_path)} | variables
        command = [sys.executable, "-c", STUDY, power]
        compiled, rate = subprocess.check_output(command, env=environment, cwd=tmp_path).split()
        return int(compiled), float(rate)

    compiled, rate = study()
    assert (compiled, study()) == (3, (0, rate))
    for damage, entry in enumerate(sorted(tmp_path.glob("home/jaxhbf/programs/*"))):
        whole = entry.read_bytes()
        entry.write_bytes([b"", whole[:-9], whole[:999] + bytes([whole[999] ^ 1]) + whole[1000:]][damage])
    assert (study(), study()) == ((3, rate), (0, rate))
    assert (study(JAX_NUM_CPU_DEVICES="2"), study(JAX_NUM_CPU_DEVICES="2")) == ((3, rate), (0, rate))
    compiled, other = study("equal")
    assert compiled == 1 and other < rate  # The channel and the evaluation do not depend on the method.
    assert study(JAX_THREEFRY_PARTITIONABLE="0", JAX_DEFAULT_PRNG_IMPL="rbg") == (3, rate)
    source = package / "study" / "engine" / "steps.py"
    source.write_text(source.read_text().replace('10 ** (numbers["snr"] / 10)', '10 ** (numbers["snr"] / 10 + 1)'))
    time.sleep(1.1)
    compiled, other = study()
    assert compiled == 3 and other > 2 * rate


def test_programs_make_room_before_the_limit_on_memory_maps(monkeypatch):
    def scaled(case, value):
        return value * len(case.identity)

    cases = [Named("x" * length, "") for length in range(1, 9)]
    stages.forget()
    monkeypatch.setattr(stages, "mapped_share", lambda: len(stages._slots) / 5)
    assert [stages.compiled(scaled, case, np.float32(2))() for case in cases] == [2, 4, 6, 8, 10, 12, 14, 16]
    assert 0 < len(stages._slots) <= 3
