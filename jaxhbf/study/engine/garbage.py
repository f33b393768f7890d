"""Python's garbage collector while JAX is imported and traced."""

import contextlib
import gc
from collections.abc import Iterator

OBJECTS_BETWEEN_COLLECTIONS = 100_000


@contextlib.contextmanager
def rare_collections() -> Iterator[None]:
    """Importing and tracing make millions of objects that stay, and each collection would look through them again."""
    usual = gc.get_threshold()
    gc.set_threshold(usual[0] and max(usual[0], OBJECTS_BETWEEN_COLLECTIONS))
    try:
        yield
    finally:
        gc.set_threshold(*usual)
