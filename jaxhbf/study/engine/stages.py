"""A trial's pure functions, each compiled once for each case and shape."""

import functools
import threading
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

MOST_KEPT = 512


class _Compiled:
    """A second thread waits for the first one's compilation, and does not repeat it."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.function: Any = None


@functools.lru_cache(MOST_KEPT)
def _slot(*_: Any) -> _Compiled:
    return _Compiled()


_finding = threading.Lock()


def compiled(stage: Callable, case: Any, *arguments: Any) -> Callable[[], Any]:
    """`stage(case, *arguments)`, ready to run with no more compiling."""
    leaves, structure = jax.tree.flatten(arguments)
    with _finding:
        slot = _slot(stage, case, structure, *((np.shape(leaf), getattr(leaf, "dtype", None)) for leaf in leaves))
    with slot.lock:
        if slot.function is None:
            # Trials already fill the cores, so splitting each small product among threads only makes them wait.
            traced = jax.jit(stage, static_argnums=0, compiler_options={"xla_cpu_multi_thread_eigen": False})
            slot.function = traced.lower(case, *arguments).compile()
    return functools.partial(slot.function, *arguments)
