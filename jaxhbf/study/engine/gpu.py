"""Sharing a GPU: left alone, JAX claims 75% of its memory in every process."""

import os

_CHOICES = ("PREALLOCATE", "MEM_FRACTION", "ALLOCATOR")


def gpu_defaults() -> dict[str, str]:
    """The variables that make JAX take memory as it needs it; none if the user has made a choice."""
    chosen = {f"XLA_PYTHON_CLIENT_{name}" for name in _CHOICES} | {"XLA_CLIENT_MEM_FRACTION"}
    return {} if chosen & set(os.environ) else {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}


def share_gpu() -> None:
    """Set them in this process. They count only before JAX first computes."""
    os.environ.update(gpu_defaults())
