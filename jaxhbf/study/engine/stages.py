"""A trial's pure functions, each compiled once for each case and shape."""

import contextlib
import functools
import gc
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxhbf.numerics.compiling import ONE_THREAD, compiler_options
from jaxhbf.study.engine import executables
from jaxhbf.study.scenario import resident

MOST_KEPT = 512
MOST_MAPPED = 0.7
"""Linux limits a process's memory maps, and XLA crashes past that limit. A scheme takes a sixtieth of the usual one."""


class _Slot:
    """A second thread waits for the first one's compilation, and does not repeat it."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.function: Any = None


_slots: OrderedDict[tuple, _Slot] = OrderedDict()
_finding = threading.Lock()
_watchers: list[Callable[[int], None]] = []


def mapped_share() -> float:
    """How much of its limit on memory maps this process uses; zero where there is none."""
    try:
        return Path("/proc/self/maps").read_bytes().count(b"\n") / int(Path("/proc/sys/vm/max_map_count").read_text())
    except OSError:
        return 0.0


def forget(keep: int = 0) -> None:
    """Unload all but the programs that were used last."""
    with _finding:
        while len(_slots) > keep:
            _slots.popitem(last=False)
    gc.collect()


@contextlib.contextmanager
def watching(watcher: Callable[[int], None]) -> Iterator[None]:
    """Call `watcher` with 1 when a compilation begins, and with -1 when it ends."""
    _watchers.append(watcher)
    try:
        yield
    finally:
        _watchers.remove(watcher)


def _compile(stage: Callable, case: Any, arguments: tuple, options: dict, label: str) -> executables.Executable:
    (leaves, structure), results = jax.tree.flatten(arguments), []

    def flat(leaves: list[Any]) -> list[Any]:
        found, shape = jax.tree.flatten(stage(case, *structure.unflatten(leaves)))
        results.append(shape.unflatten(range(len(found))))
        return found

    flat.__name__ = stage.__name__ + label
    for watcher in (watchers := list(_watchers)):
        watcher(1)
    try:
        traced = jax.jit(flat, compiler_options=options)
        # A seed must give the same channels whatever JAX's default generator is, or becomes.
        with jax.default_prng_impl("threefry2x32"), jax.threefry_partitionable(True):
            return executables.Executable(traced.lower(leaves).compile(), results[0])
    finally:
        for watcher in watchers:
            watcher(-1)


def compiled(stage: Callable, case: Any, *arguments: Any) -> Callable[[], Any]:
    """`stage(case, *arguments)`, ready to run with no more compiling."""
    leaves, structure = jax.tree.flatten(arguments)
    kinds = tuple((np.shape(leaf), getattr(leaf, "dtype", None), getattr(leaf, "weak_type", None)) for leaf in leaves)
    options = compiler_options(**ONE_THREAD)  # They change the last digits, and a user may change them between runs.
    key = (stage, case, structure, kinds, case.code and resident.changes(), tuple(options.items()))
    with _finding:
        slot = _slots.setdefault(key, _Slot())
        _slots.move_to_end(key)
    with slot.lock:
        if slot.function is None:
            while len(_slots) > MOST_KEPT or (len(_slots) > 1 and mapped_share() > MOST_MAPPED):
                forget(3 * len(_slots) // 4)
            build = functools.partial(_compile, stage, case, arguments, options)
            # A digest of the user's code cannot cover all that the code reads while it is traced.
            name = None if case.code else f"{stage.__name__} {case.identity} {structure} {kinds}"
            slot.function = build("") if name is None else executables.kept(name, build)
    return functools.partial(slot.function, leaves)
