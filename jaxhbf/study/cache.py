"""Compiled code between runs: our own schemes by name, and all else in JAX's cache, bounded and kept in repair.

JAX stores an entry as `MODULE-HASH-cache`, and the time of its last use as `MODULE-HASH-atime`. It evicts the
least recently used, but it writes in place and never overwrites, so a kill or a full disk spoils an entry for good.
"""

import contextlib
import os
import re
import warnings
import zlib
from pathlib import Path
from typing import Any

import filelock
import jax

from jaxhbf.study.engine import programs
from jaxhbf.study.engine.cache_folder import cache_folder

MOST_BYTES = 500 * 2**20
LOCK_SECONDS = 10
UNREADABLE = "Error reading persistent compilation cache entry for '(.*?)': "
"""JAX's only report of a spoilt entry. It then compiles, and stores the result if the place is free."""


def _locked(folder: Path) -> filelock.BaseFileLock:
    """The lock that JAX holds while it reads, writes or evicts."""
    return filelock.FileLock(folder / ".lockfile", timeout=LOCK_SECONDS)


def _last_use(entry: Path) -> Path:
    return entry.with_name(entry.name.removesuffix("-cache") + "-atime")


def _date_entries(folder: Path) -> None:
    """One entry with no time of use, as a kill or an unbounded cache leaves it, would stop JAX from storing any."""
    with _locked(folder):
        for entry in folder.glob("*-cache"):
            if not _last_use(entry).exists():
                _last_use(entry).write_bytes(entry.stat().st_mtime_ns.to_bytes(8, "little"))


def _is_whole(entry: Path) -> bool:
    try:
        zlib.decompress(entry.read_bytes())
    except (zlib.error, OSError):
        return False
    return True


def _drop_unreadable(folder: Path, module: str) -> bool:
    """Delete the entry that JAX has just failed on, and say whether there was one.

    Many schemes share a module's name. It is the last used of them, unless that is whole and another is not.
    """
    with contextlib.suppress(OSError), _locked(folder):
        entries = [entry for entry in folder.glob("*-cache") if entry.name.rsplit("-", 2)[0] == module]
        entries.sort(key=lambda entry: -int.from_bytes(_last_use(entry).read_bytes(), "little"))
        if entries:
            spoilt = next((entry for entry in entries if not _is_whole(entry)), entries[0])
            spoilt.unlink()
            _last_use(spoilt).unlink()
            return True
    return False


def keep_compiled() -> None:
    """From now on, keep compiled schemes in your cache folder and look there first, as the command line does.

    A built-in scheme is then found without being traced, so do not patch jaxhbf's modules in such a process.
    This also turns on JAX's own compilation cache, unless you have chosen a place for that.
    """
    if (folder := cache_folder()) is None or not jax.config.jax_enable_compilation_cache:  # pyright: ignore
        return
    programs.keep_in(folder / "programs")
    if jax.config.jax_compilation_cache_dir is not None:  # pyright: ignore
        return
    try:
        _date_entries(folder)
    except OSError:
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    if "JAX_COMPILATION_CACHE_MAX_SIZE" not in os.environ:
        jax.config.update("jax_compilation_cache_max_size", MOST_BYTES)
    show = warnings.showwarning

    def heal_or_show(message: Warning | str, *where: Any, **more: Any) -> None:
        report = re.match(UNREADABLE, str(message))
        if not (report and _drop_unreadable(folder, report[1])):
            show(message, *where, **more)

    warnings.filterwarnings("always", UNREADABLE)
    warnings.showwarning = heal_or_show
