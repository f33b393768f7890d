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
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import psutil
from jax.experimental import serialize_executable

from jaxhbf.io.files import atomic

MOST_BYTES = 500 * 2**20
LIBRARIES = ("jax", "jaxlib", "equinox", "optax", "chex", "numpy", "scipy")
PACKAGE = Path(__file__).parents[2]
_folder: Path | None = None


def _is_private(folder: Path) -> bool:
    found = folder.stat()
    return not hasattr(os, "getuid") or (found.st_uid == os.getuid() and not found.st_mode & 0o022)


def keep_in(folder: Path | None) -> None:
    """Use this folder from now on, unless others may write to it. `None` stops."""
    global _folder
    _folder = None
    with contextlib.suppress(OSError):
        if folder is not None:
            folder.mkdir(0o700, parents=True, exist_ok=True)
            _folder = folder if _is_private(folder) else None


def _processor() -> str:
    with contextlib.suppress(OSError):
        first = Path("/proc/cpuinfo").read_text().split("\n\n")[0]
        if features := re.findall(r"^(?:model|flags|Features|CPU part)\b.*", first, re.MULTILINE):
            return str(features)
    return f"{platform.processor()} {platform.node()}"


@functools.cache
def _installation() -> str | None:
    """What stays the same within a process. It is unknown if our source has changed since this one began."""
    digest, files = hashlib.sha256(), sorted(PACKAGE.rglob("*.py"))
    for file in files:
        digest.update(hashlib.sha256(file.read_bytes()).digest())
    if not files or max(file.stat().st_ctime for file in files) > psutil.Process().create_time():
        return None
    device, versions = jax.devices()[0], [importlib.metadata.version(name) for name in LIBRARIES]
    machine = platform.platform(), _processor(), device.device_kind, device.client.platform_version, jax.device_count()
    return repr((digest.hexdigest(), sys.version, versions, machine, os.environ.get("XLA_FLAGS")))


def _load(entry: Path) -> Any:
    """The program, or `None` if the entry is missing or damaged. zlib's checksum finds damage before any use."""
    try:
        program = serialize_executable.deserialize_and_load(*pickle.loads(zlib.decompress(entry.read_bytes())))
    except Exception:
        return None
    with contextlib.suppress(OSError):
        entry.touch()
    return program


def _store(entry: Path, program: Any) -> None:
    """Write the entry, and make room by dropping those used least lately. A failure only costs time."""
    with contextlib.suppress(Exception):
        packed = zlib.compress(pickle.dumps(serialize_executable.serialize(program)), 1)
        with atomic(entry) as partial:
            partial.write_bytes(packed)
        used = 0
        for other in sorted(entry.parent.iterdir(), key=lambda one: -one.stat().st_mtime):
            used += other.stat().st_size
            if used > MOST_BYTES:
                other.unlink()


def kept(name: str, build: Callable[[], Any]) -> Any:
    """The program of this name from the folder, or else from `build`."""
    if _folder is None or _installation() is None:
        return build()
    key = repr((_installation(), sorted(jax.config.values.items()), name))
    entry = _folder / hashlib.sha256(key.encode()).hexdigest()
    if (program := _load(entry)) is None:
        _store(entry, program := build())
    return program
