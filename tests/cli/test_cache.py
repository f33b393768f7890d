"""The compilation cache, in processes of their own, as JAX opens it only once."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow
# Both programs have one module name, as all schemes do.
PROGRAM = """
import sys, jax, numpy
from jaxhbf.cli import cache
cache.MOST_BYTES = int(sys.argv[1])
cache.enable_compilation_cache()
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
    folder = tmp_path / "jaxhbf"
    run(tmp_path)
    (cut, whole), (other, untouched) = entries(folder).items()
    cut.write_bytes(whole[: len(whole) // 2])
    cut.with_name(cut.name.replace("-cache", "-atime")).unlink()  # A kill comes before this is written.
    assert "Error reading" in run(tmp_path / "elsewhere", JAX_COMPILATION_CACHE_DIR=str(folder))
    assert cut.read_bytes() == whole[: len(whole) // 2]
    written = other.stat().st_mtime_ns
    assert "Error" not in run(tmp_path, PYTHONWARNINGS="ignore")
    healed = entries(folder)
    assert len(healed[cut]) > 0.9 * len(whole)
    assert (healed[other], other.stat().st_mtime_ns) == (untouched, written)
    assert "Error" not in run(tmp_path)
    assert entries(folder) == healed


def test_the_oldest_entries_of_an_unbounded_cache_make_room(tmp_path):
    folder = tmp_path / "jaxhbf"
    folder.mkdir()
    for age in range(4):
        (old := folder / f"jit_old-{age}-cache").write_bytes(bytes(400_000))
        os.utime(old, (1000 - age, 1000 - age))
    (folder / "notes.txt").write_text("mine")
    assert "Error" not in run(tmp_path)
    kept = entries(folder)
    assert sorted(entry.name for entry in kept if "old" in entry.name) == ["jit_old-0-cache", "jit_old-1-cache"]
    assert len(kept) == 4 and sum(map(len, kept.values())) <= 10**6 and (folder / "notes.txt").exists()
