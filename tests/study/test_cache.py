"""The compilation cache, in processes of their own, as JAX opens it only once."""

import os
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest

from jaxhbf.study.engine import compiling
from tests.plain import ROOT

pytestmark = pytest.mark.slow
# Both programs have one module name, as all schemes do.
PROGRAM = """
import sys, jax, numpy, os
from jaxhbf.cli import app
from jaxhbf.study.engine import executables
executables.MOST_BYTES = int(sys.argv[1])
executables.keep_compiled()
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
sizes = map(int, sys.argv[2:])
app.app = lambda _: [print(jax.jit(lambda x: (x * x).sum())(numpy.arange(size))) for size in sizes]
app.main()
"""


def run(home, limit=10**6, sizes=(3, 4), **variables):
    usual = {name: value for name, value in os.environ.items() if not name.startswith("JAX_COMPILATION_CACHE")}
    environment, command = usual | {"XDG_CACHE_HOME": str(home)} | variables, [sys.executable, "-c", PROGRAM]
    ended = subprocess.run([*command, *map(str, (limit, *sizes))], env=environment, capture_output=True, text=True)
    assert ended.stdout.split() == [str((np.arange(size) ** 2).sum()) for size in sizes], ended.stderr
    return ended.stderr


def entries(home):
    return {entry: entry.read_bytes() for entry in home.glob("jaxhbf/small-programs/*-cache")}


def test_a_cut_off_entry_heals_in_our_folder_alone(tmp_path):
    run(tmp_path)
    (cut, whole), _ = entries(tmp_path).items()
    cut.write_bytes(whole[: len(whole) // 2])
    assert "Error reading" in run(tmp_path / "elsewhere", JAX_COMPILATION_CACHE_DIR=str(cut.parent))
    assert cut.read_bytes() == whole[: len(whole) // 2]
    assert "Error" not in run(tmp_path)
    assert len(entries(tmp_path)[cut]) > 0.9 * len(whole)


def test_the_cache_keeps_to_its_limit(tmp_path):
    (earlier := tmp_path / "jaxhbf" / "jax").mkdir(parents=True)
    run(tmp_path)
    limit = 1.2 * sum(map(len, (first := entries(tmp_path)).values()))
    assert "Error" not in run(tmp_path, int(limit), sizes=(5, 6, 7))
    assert 0 < sum(map(len, entries(tmp_path).values())) <= limit and not first.keys() & entries(tmp_path)
    assert not earlier.exists()


STUDY = """
import sys, jax
from jaxhbf import study
from jaxhbf.study.engine import compiling
study.keep_compiled()
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
changes = []
with compiling.watching(changes.append):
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
    source = package / "study" / "engine" / "stages.py"
    source.write_text(source.read_text().replace("after_losses(radio.snr)", "after_losses(10 * radio.snr)"))
    time.sleep(1.1)
    compiled, other = study()
    assert compiled == 3 and other > 2 * rate


def test_programs_make_room_before_the_limit_on_memory_maps(monkeypatch):
    def scaled(factor, value):
        return value * factor

    compiling.forget()
    monkeypatch.setattr(compiling, "mapped_share", lambda: len(compiling._slots) / 5)
    assert [compiling.compiled(scaled, (factor,), np.float32(2))() for factor in range(1, 9)] == [
        2,
        4,
        6,
        8,
        10,
        12,
        14,
        16,
    ]
    assert 0 < len(compiling._slots) <= 3
