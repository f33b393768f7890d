"""What a study takes from its machine: a cache folder, a GPU's memory, and time to collect garbage.

It loads no JAX, as commands that only tell need it too.
"""

import contextlib
import functools
import gc
import hashlib
import os
from collections.abc import Iterator
from pathlib import Path

import psutil

PACKAGE = Path(__file__).parents[2]
OBJECTS_BETWEEN_COLLECTIONS = 100_000
_CHOICES = ("PREALLOCATE", "MEM_FRACTION", "ALLOCATOR")


def cache_folder() -> Path | None:
    """`jaxhbf` in the user's cache folder. It holds code, so it is `None` if others may write to it, or we may not."""
    with contextlib.suppress(OSError, RuntimeError):
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxhbf"
        folder.mkdir(0o700, parents=True, exist_ok=True)
        if hasattr(os, "getuid"):
            if folder.stat().st_uid != os.getuid():
                return None
            folder.chmod(0o700)
        return folder
    return None


@functools.cache
def source_digest() -> str | None:
    """That of the package's source. It is unknown if a file has changed since this process began."""
    digest, files = hashlib.sha256(), sorted(PACKAGE.rglob("*.py"))
    for file in files:
        digest.update(hashlib.sha256(file.read_bytes()).digest())
    unchanged = files and max(file.stat().st_ctime for file in files) <= psutil.Process().create_time()
    return digest.hexdigest() if unchanged else None


def gpu_defaults() -> dict[str, str]:
    """The variables that make JAX take memory as it needs it; none if the user has made a choice.

    Left alone, JAX claims 75% of a GPU's memory in every process.
    """
    chosen = {f"XLA_PYTHON_CLIENT_{name}" for name in _CHOICES} | {"XLA_CLIENT_MEM_FRACTION"}
    return {} if chosen & set(os.environ) else {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}


def share_gpu() -> None:
    """Set them in this process. They count only before JAX first computes."""
    os.environ.update(gpu_defaults())


@contextlib.contextmanager
def rare_collections() -> Iterator[None]:
    """Importing and tracing make millions of objects that stay, and each collection would look through them again."""
    usual = gc.get_threshold()
    gc.set_threshold(usual[0] and max(usual[0], OBJECTS_BETWEEN_COLLECTIONS))
    try:
        yield
    finally:
        gc.set_threshold(*usual)
