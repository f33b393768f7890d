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
from jax.experimental import serialize_executable

from jaxhbf.io.files import atomic
from jaxhbf.study.engine.cache_folder import source_digest

MOST_BYTES = 500 * 2**20
LIBRARIES = ("jax", "jaxlib", "equinox", "optax", "chex", "numpy", "scipy")
_folder: Path | None = None


def keep_in(folder: Path | None) -> None:
    """Use this folder from now on. `None` stops."""
    global _folder
    _folder = folder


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


def _load(entry: Path) -> Any:
    """The program, or `None` if the entry is missing or damaged. zlib's checksum finds damage before any use."""
    try:
        program = serialize_executable.deserialize_and_load(*pickle.loads(zlib.decompress(entry.read_bytes())))
    except Exception:
        return None
    with contextlib.suppress(OSError):
        os.utime(entry)
    return program


def _store(entry: Path, program: Any) -> None:
    """Write the entry, and make room by dropping those used least lately. A failure only costs time."""
    with contextlib.suppress(Exception):
        packed = zlib.compress(pickle.dumps(serialize_executable.serialize(program)), 1)
        entry.parent.mkdir(exist_ok=True)
        with atomic(entry) as partial:
            partial.write_bytes(packed)
        used = 0
        for other in sorted(entry.parent.iterdir(), key=lambda one: -one.stat().st_mtime):
            used += other.stat().st_size
            if used > MOST_BYTES:
                other.unlink()


def kept(name: str, build: Callable[[], Any]) -> Any:
    """The program of this name from the folder, or else from `build`."""
    if _folder is None or source_digest() is None:
        return build()
    key = repr((_installation(), sorted(jax.config.values.items()), name))
    entry = _folder / hashlib.sha256(key.encode()).hexdigest()
    if (program := _load(entry)) is None:
        _store(entry, program := build())
    return program
