"""How the time of a step and the memory grow with the antennas and the subcarriers."""

import dataclasses

import jax
import numpy as np

import jaxhbf as hbf
from experiments.benchmark.measure import Bench, peak_gigabytes, timed
from experiments.benchmark.workload import Workload
from experiments.markdown import table

STEPPED = [("pga-ts", None), ("fp-ts", 4)]
GROWTH = (10, 20)


def with_steps(work: Workload, steps: int) -> Workload:
    """With exactly this many steps of the relaxation, and of tabu search."""
    return dataclasses.replace(work, options=dict(steps=steps, tabu_steps=steps, patience=steps, tolerance=0.0))


def measure_steps(works: list[Workload], repeats: int) -> dict[str, list[float]]:
    """The time of one step at each size: what 30 more steps add to a design. The sizes take turns."""

    def design(work: Workload, channel: hbf.Channel) -> list[float]:
        seconds, found = timed(work.design, channel)
        return [seconds, sum(int(count.sum()) for solver, count in found.steps.items() if solver != "free")]

    drawn = [(work, work.draw(jax.random.key(0))) for work in works]
    passes = [
        [[design(with_steps(work, steps), channel) for steps in (10, 40)] for work, channel in drawn]
        for _ in range(repeats)
    ]
    best = np.min(passes, axis=0)
    seconds, steps = (best[:, 1] - best[:, 0]).T
    return {"step": (seconds / np.maximum(steps, 1)).tolist(), "design": best[:, 1, 0].tolist()}


def measure_memory(work: Workload) -> dict[str, float]:
    timed(work.design, work.draw(jax.random.key(0)))
    return {"memory": peak_gigabytes()}


def section(bench: Bench) -> str:
    antennas, subcarriers = bench.shape
    larger = [(times * antennas, subcarriers) for times in GROWTH] + [
        (antennas, times * subcarriers) for times in GROWTH
    ]
    sizes = [bench.shape, *bench.size(larger, [])]
    # The rounds share a process, whose first pass compiles.
    repeats, columns = bench.size(4, 2) * bench.rounds, {}
    for method, users in bench.size(STEPPED, STEPPED[:1]):
        found = bench.once(measure_steps, [Workload("switch", method, *size, users=users) for size in sizes], repeats)
        columns |= {f"`{method}` {part}": values for part, values in found.items()}
    rows = []
    for index, size in enumerate(sizes + bench.size([(16 * antennas, 4 * subcarriers)], [])):
        ratios = [f"{values[index] / values[0]:.1f}" if index < len(values) else "" for values in columns.values()]
        memory = bench.once(measure_memory, Workload("switch", "pga-ts", *size))["memory"]
        rows.append(" | ".join([*map(str, size), *ratios, f"{memory:.2f}"]))
    return (
        "Relative time of one step, and of a design of 40 steps with its set-up; and the peak memory of `pga-ts`:\n\n"
        + table(" | ".join(["antennas", "subcarriers", *columns, "memory (GB)"]), rows)
    )
