"""Compiled code between runs: our own schemes by name, and all else in JAX's cache."""

import shutil
import warnings
from pathlib import Path
from typing import Any

import jax

from jaxhbf.study.engine import executables
from jaxhbf.study.engine.cache_folder import cache_folder

MOST_BYTES = 500 * 2**20
UNREADABLE = "Error reading persistent compilation cache entry"
"""How JAX reports an entry that a kill or a full disk has cut off. It never replaces one."""


def _empty(folder: Path) -> None:
    """JAX's cache holds only small programs, so starting it afresh costs seconds."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(exist_ok=True)


def keep_compiled() -> None:
    """From now on, keep compiled schemes in your cache folder and look there first, as the command line does.

    A built-in scheme is then found without being traced, so do not patch jaxhbf's modules in such a process.
    This also turns on JAX's own compilation cache, unless you have chosen a place for that.
    """
    if (folder := cache_folder()) is None or not jax.config.jax_enable_compilation_cache:  # pyright: ignore
        return
    executables.keep_in(folder / executables.FOLDER_NAME)
    if jax.config.jax_compilation_cache_dir is not None:  # pyright: ignore
        return
    of_jax, show = folder / "jax", warnings.showwarning
    try:
        if sum(entry.stat().st_size for entry in of_jax.glob("*")) > MOST_BYTES:
            _empty(of_jax)
    except OSError:
        return
    jax.config.update("jax_compilation_cache_dir", str(of_jax))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)

    def empty_or_show(message: Warning | str, *where: Any, **more: Any) -> None:
        if str(message).startswith(UNREADABLE):
            _empty(of_jax)
        else:
            show(message, *where, **more)

    warnings.filterwarnings("always", UNREADABLE)
    warnings.showwarning = empty_or_show
