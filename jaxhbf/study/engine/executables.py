"""Compiled programs on disk, found by name, so that a later run need not even trace them.

An entry's key covers all that could change the program: our source, the libraries' versions, JAX's settings and
the processor. Loading one runs its code, so the folder must be the user's alone.
"""

import contextlib
import functools
import hashlib
import importlib.metadata
import os
import pickle
import platform
import re
import shutil
import sys
import uuid
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.experimental import serialize_executable

from jaxhbf.io.files import atomic
from jaxhbf.study.engine.runtime import cache_folder, source_digest

JAX_FOLDER_NAME = "small-programs"
UNREADABLE = "Error reading persistent compilation cache entry"
"""How JAX reports an entry that a kill or a full disk has cut off. It never replaces one."""
MOST_BYTES = 500 * 2**20
FOLDER_NAME = "programs"
LIBRARIES = ("jax", "jaxlib", "equinox", "optax", "chex", "numpy", "scipy")
_folder: Path | None = None


def heal(warning: Warning | str) -> bool:
    """If this is JAX's warning of a damaged entry in our folder, empty that folder and say so."""
    folder = cache_folder()
    is_ours = folder is not None and jax.config.jax_compilation_cache_dir == str(folder / JAX_FOLDER_NAME)  # pyright: ignore
    if folder is None or not (is_ours and str(warning).startswith(UNREADABLE)):
        return False
    for entry in (folder / JAX_FOLDER_NAME).glob("*-cache"):
        entry.unlink(missing_ok=True)
    return True


def keep_programs() -> Path | None:
    """From now on, keep our own programs in the cache folder. It gives that folder, if there is one."""
    global _folder
    _folder = (folder := cache_folder()) and folder / FOLDER_NAME
    return folder


def are_kept() -> bool:
    """Whether this process keeps its programs in a folder."""
    return _folder is not None


def keep_compiled() -> None:
    """From now on, keep compiled schemes in your cache folder and look there first, as the command line does.

    A built-in scheme is then found without being traced, so do not patch jaxhbf's modules in such a process.
    This also turns on JAX's own compilation cache, unless you have chosen a place for that.
    """
    if not jax.config.jax_enable_compilation_cache or (folder := keep_programs()) is None:  # pyright: ignore
        return
    if jax.config.jax_compilation_cache_dir is not None:  # pyright: ignore
        return
    shutil.rmtree(folder / "jax", ignore_errors=True)  # Earlier releases' entries lack the times that a limit needs.
    jax.config.update("jax_compilation_cache_dir", str(folder / JAX_FOLDER_NAME))
    jax.config.update("jax_compilation_cache_max_size", MOST_BYTES)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


class Executable(NamedTuple):
    """An executable from a list of arrays to a list of arrays, and its result with an index in place of each.

    The result itself is stored, as the structures of Equinox's modules do not survive a pickle.
    """

    executable: Any
    result: Any

    def __call__(self, leaves: list[Any]) -> Any:
        return jax.tree.map(self.executable(leaves).__getitem__, self.result)


def _processor() -> str:
    with contextlib.suppress(OSError):
        first = Path("/proc/cpuinfo").read_text().split("\n\n")[0]
        if features := re.findall(r"^(?:model|flags|Features|CPU part)\b.*", first, re.MULTILINE):
            return str(features)
    return f"{platform.processor()} {platform.node()}"


@functools.cache
def _installation() -> str:
    """What stays the same within a process."""
    device, versions = jax.devices()[0], [importlib.metadata.version(name) for name in LIBRARIES]
    machine = platform.platform(), _processor(), device.device_kind, device.client.platform_version, jax.device_count()
    return repr((source_digest(), sys.version, versions, machine, os.environ.get("XLA_FLAGS")))


@functools.cache
def _link_lapack() -> None:
    """jaxlib finds LAPACK only when it first lowers a factorisation. A loaded program would crash without it."""
    jax.jit(jnp.linalg.cholesky).lower(jax.ShapeDtypeStruct((2, 2), "float32"))


def _load(entry: Path) -> Executable | None:
    """The program, or `None` if the entry is missing or damaged. zlib's checksum finds damage before any use."""
    try:
        parts, result = pickle.loads(zlib.decompress(entry.read_bytes()))
        _link_lapack()
        program = Executable(
            serialize_executable.deserialize_and_load(*parts, execution_devices=jax.devices()[:1]), result
        )
    except Exception:
        return None
    with contextlib.suppress(OSError):
        os.utime(entry)
    return program


def _store(entry: Path, program: Executable) -> None:
    """Write the entry, and make room by dropping those used least lately. A failure only costs time."""
    with contextlib.suppress(Exception):
        packed = zlib.compress(pickle.dumps((serialize_executable.serialize(program.executable), program.result)), 1)
        entry.parent.mkdir(exist_ok=True)
        with atomic(entry) as partial:
            partial.write_bytes(packed)
        used = 0
        for other in sorted(entry.parent.iterdir(), key=lambda one: -one.stat().st_mtime):
            used += other.stat().st_size
            if used > MOST_BYTES:
                other.unlink()


def kept(name: str, build: Callable[[str], Executable]) -> Executable:
    """The program of this name from the folder, or else from `build`, which adds a text to its module's name."""
    if _folder is None or source_digest() is None or jax.config.values["jax_default_device"] is not None:
        return build("")
    key = repr((_installation(), sorted(jax.config.values.items()), name))
    entry = _folder / hashlib.sha256(key.encode()).hexdigest()
    if (program := _load(entry)) is None:
        # A new name keeps it from coming out of JAX's own cache: a program that was loaded cannot be stored whole.
        _store(entry, program := build(f"_{uuid.uuid4().hex}"))
    return program
