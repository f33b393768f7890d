"""What a study sets in its process: how JAX takes a GPU's memory, and how often Python collects garbage."""

import contextlib
import gc
import os
from collections.abc import Iterator

OBJECTS_BETWEEN_COLLECTIONS = 100_000
_CHOICES = ("PREALLOCATE", "MEM_FRACTION", "ALLOCATOR")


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
