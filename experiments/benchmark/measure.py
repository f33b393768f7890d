"""Clocks, the yardstick, and the processes that measurements run in.

Every measurement runs in a fresh process, held to one core unless it is about two. They are repeated in rounds and the
best counts, because a shared processor has slow spells of a minute or more.
"""

import functools
import json
import os
import pickle
import resource
import subprocess
import sys
import time
import timeit
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jax
import numpy as np
import threadpoolctl

ROOT = Path(__file__).parents[2]
REPEATS, ENOUGH_SECONDS = 5, 3.0
_CHILD = "import json, pickle, sys; print(json.dumps(pickle.loads(bytes.fromhex(sys.argv[1]))()))"


@functools.cache
def _yardstick_arrays() -> list[np.ndarray]:
    generator = np.random.default_rng(0)
    return [generator.normal(size=(*shape, 2)).view(complex)[..., 0] for shape in ((128, 256, 256), (256, 4))]


def yardstick() -> float:
    """Seconds for one dense objective with 256 antennas, 128 subcarriers and 4 chains: the best of five."""
    stack, basis = _yardstick_arrays()
    with threadpoolctl.threadpool_limits(1):
        return min(
            timeit.repeat(lambda: np.linalg.slogdet(np.eye(4) + basis.conj().T @ (stack @ basis)), number=1, repeat=5)
        )


def timed(work: Callable, *arguments: Any) -> tuple[float, Any]:
    """The seconds that a call takes, and its result."""
    start = time.perf_counter()
    result = jax.block_until_ready(work(*arguments))
    return time.perf_counter() - start, result


def best_times(work: Callable, inputs: Sequence[Any]) -> tuple[np.ndarray, Sequence[Any]]:
    """Each input's best time, and its result. Like the yardstick it is the best of five, but slow work gets fewer."""
    passes, results = [], ()
    while len(passes) < REPEATS and np.sum(passes) < ENOUGH_SECONDS:
        seconds, results = zip(*(timed(work, one) for one in inputs), strict=True)
        passes.append(seconds)
    return np.min(passes, axis=0), results


def peak_gigabytes() -> float:
    """This process's peak memory. Read it before the yardstick, whose arrays would count."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def least(rounds: Sequence[dict[str, float]]) -> dict[str, float]:
    """Each figure's best round."""
    return {name: min(one[name] for one in rounds) for name in rounds[0]}


@dataclass
class Bench:
    """One run of a section. It collects the yardsticks that its measurements report."""

    trials: int
    rounds: int
    quick: bool
    yardsticks: list[float] = field(default_factory=list)

    def size(self, full: Any, quick: Any) -> Any:
        """The value for this run's mode."""
        return quick if self.quick else full

    @property
    def shape(self) -> tuple[int, int]:
        """The usual antennas and subcarriers."""
        return self.size((256, 128), (8, 4))

    def start(
        self, measure: Callable, *arguments: Any, cores: tuple[int, ...] = (0,), root: Path = ROOT
    ) -> Callable[[], dict[str, Any]]:
        """Start a measurement in its own process, on the jaxhbf in `root`. Gives a function that waits for it."""
        available = sorted(os.sched_getaffinity(0))
        pinned = ",".join(str(available[core % len(available)]) for core in cores)
        call = pickle.dumps(functools.partial(measure, *arguments)).hex()
        process = subprocess.Popen(
            ["taskset", "-c", pinned, sys.executable, "-c", _CHILD, call],
            cwd=root,
            stdout=subprocess.PIPE,
        )

        def wait() -> dict[str, Any]:
            output = process.communicate()[0]
            if process.returncode:
                raise SystemExit(f"{measure.__module__}.{measure.__name__}{arguments} failed ({process.returncode}).")
            found = json.loads(output)
            self.yardsticks += [found["yardstick"]] if "yardstick" in found else []
            return found

        return wait

    def once(
        self, measure: Callable, *arguments: Any, cores: tuple[int, ...] = (0,), root: Path = ROOT
    ) -> dict[str, Any]:
        """A measurement's figures."""
        return self.start(measure, *arguments, cores=cores, root=root)()

    def best(self, measure: Callable, *arguments: Any) -> dict[str, float]:
        """A measurement's best figures over the rounds."""
        return least([self.once(measure, *arguments) for _ in range(self.rounds)])
