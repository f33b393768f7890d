"""Speed and memory, as ratios from one run. It writes `benchmark.md`. Run it on an idle Linux machine.

Every measurement runs in a fresh process, held to one core unless it is about two. They are
repeated in rounds and the best counts, because a shared processor has slow spells of a minute or more.
"""

import json
import os
import platform
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import numpy as np
import plain_numpy
from common import PAPER, Run, script, table

import jaxhbf as hbf
from jaxhbf import study

HARDWARE = {
    kind.name: kind for kind in (hbf.Switch, hbf.Phase, hbf.DelayPhase, hbf.DynamicPhase, hbf.DynamicDelay, hbf.Digital)
}
LINK = [
    ("switch", "pga-ts"),
    ("switch", "tabu"),
    ("digital", "svd"),
    ("phase", "eigen"),
    ("delay-phase", "dpp"),
]
LINK += [("phase", name) for name in ("sohrabi", "omp", "altmin")]
LINK += [("dynamic-phase", "penalty-wmmse"), ("dynamic-delay", "row-decomposition")]
DOWNLINK = [("switch", "fp-ts"), ("phase", "sohrabi"), ("digital", "wmmse")]
STEPPED = [("pga-ts", None), ("fp-ts", 4)]
DIRECT = [(name, "direct") for name in list(HARDWARE)[:-1]]


def channels(
    count: int, antennas: int, subcarriers: int, users: int | None = None, paths: int = 4
) -> list[hbf.Channel]:
    band, array = hbf.Band(300e9, 30e9, subcarriers), hbf.ula(antennas)
    far_end = {"users": users} if users else {"rx": array}
    return [hbf.random_channel(jax.random.key(seed), band, array, paths=paths, **far_end) for seed in range(count)]


def timed(work: Callable, *arguments: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    result = jax.block_until_ready(work(*arguments))
    return time.perf_counter() - start, result


def peak_gigabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def measure_designs(
    drawn: list[hbf.Channel], hardware: hbf.Architecture, method: Any, repeats: int = 5
) -> dict[str, float]:
    """Like the yardstick, each design's time is its best of five. The yardstick is taken before and after."""

    def design(channel: hbf.Channel) -> hbf.Design:
        return hbf.design(channel, hardware, method, snr=100.0, key=jax.random.key(0))

    first, memory, before = timed(design, drawn[0])[0], peak_gigabytes(), plain_numpy.yardstick()
    seconds = np.min([[timed(design, channel)[0] for channel in drawn] for _ in range(repeats)], axis=0)
    rate = np.mean([hbf.rate(channel, design(channel), snr=100.0) for channel in drawn])
    found = {"seconds": seconds.mean(), "start": first - seconds[0], "rate": float(rate), "memory": memory}
    return found | {"yardstick": min(before, plain_numpy.yardstick())}


def measure_scheme(cache: str, architecture: str, method: str, repeats: int, *size: Any) -> dict[str, float]:
    jax.config.update("jax_compilation_cache_dir", cache)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    return measure_designs(channels(*size), HARDWARE[architecture](), method, repeats)


def with_steps(name: str, steps: int) -> Any:
    """A method that takes exactly this many steps of its relaxation, and of tabu search."""
    return hbf.method(name, steps=steps, tabu_steps=steps, patience=steps, tolerance=0.0)


def measure_steps(name: str, users: int | None, sizes: list[tuple[int, int]], repeats: int) -> dict[str, Any]:
    """The time of one step at each size: what 30 more steps add to a design. The sizes take turns."""
    drawn, methods = [channels(1, *size, users)[0] for size in sizes], [with_steps(name, steps) for steps in (10, 40)]

    def design(channel: hbf.Channel, method: Any) -> list[float]:
        seconds, found = timed(lambda: hbf.design(channel, hbf.Switch(), method, snr=100.0, key=jax.random.key(0)))
        return [seconds, sum(int(count.sum()) for solver, count in found.steps.items() if solver != "free")]

    best = np.min([[[design(one, method) for method in methods] for one in drawn] for _ in range(repeats)], axis=0)
    seconds, steps = (best[:, 1] - best[:, 0]).T
    return {"step": (seconds / np.maximum(steps, 1)).tolist(), "design": best[:, 1, 0].tolist()}


def measure_memory(*size: Any) -> dict[str, float]:
    timed(lambda: hbf.design(channels(1, *size)[0], hbf.Switch(), "pga-ts", snr=100.0, key=jax.random.key(0)))
    return {"memory": peak_gigabytes()}


def measure_dense(*size: Any) -> dict[str, float]:
    dense = eqx.filter_jit(hbf.noisy_estimate)(jax.random.key(0), channels(1, *size)[0], 0.01)
    return measure_designs([dense], hbf.Switch(), "pga-ts", 1)


def measure_numpy(*size: Any) -> dict[str, float]:
    drawn = channels(*size)
    times, rates = np.transpose(
        [timed(plain_numpy.pga_ts_rate, np.asarray(one.dense(), complex), 100.0, 0) for one in drawn]
    )
    return measure_designs(drawn, hbf.Switch(), "pga-ts") | {
        "plain_seconds": times.mean(),
        "plain_rate": rates.mean(),
    }


def measure_study(
    workers: int, trials: int, begin: float, method: str, antennas: int, subcarriers: int
) -> dict[str, float]:
    """A compiled study, begun at a set time so that two processes overlap."""
    keys = PAPER | {
        "antennas": antennas,
        "subcarriers": subcarriers,
        "schemes": [{"architecture": "switch", "method": method}],
    }
    study.run(study.Scenario(trials=1, **keys), progress=False)
    time.sleep(max(begin - time.time(), 0))
    with tempfile.TemporaryDirectory() as out:
        seconds = timed(
            lambda: study.run(study.Scenario(trials=trials, **keys), out, workers=workers, progress=False).rate.values
        )[0]
    return {"seconds": seconds, "memory": peak_gigabytes()}


def measure_bare(trials: int, antennas: int, subcarriers: int) -> dict[str, float]:
    @jax.jit
    def rate(trial: int) -> jax.Array:
        channel_key, _, key = jax.random.split(jax.random.fold_in(jax.random.key(0), trial), 3)
        channel = hbf.random_channel(
            channel_key, hbf.Band(300e9, 30e9, subcarriers), hbf.ula(antennas), hbf.ula(antennas)
        )
        return hbf.rate(channel, hbf.design(channel, hbf.Switch(), "pga-ts", snr=100.0, key=key), snr=100.0)

    timed(rate, 0)
    return {"seconds": sum(timed(rate, trial)[0] for trial in range(trials))}


def start(measure: Callable, *arguments: Any, cores: tuple[int, ...] = (0,)) -> Callable[[], dict[str, float]]:
    """Start a measurement in its own process, and give a function that waits for its result."""
    available = sorted(os.sched_getaffinity(0))
    pinned = ",".join(str(available[core % len(available)]) for core in cores)
    code = f"import benchmark, json; print(json.dumps(benchmark.{measure.__name__}(*{arguments!r})))"
    process = subprocess.Popen(
        ["taskset", "-c", pinned, sys.executable, "-c", code],
        cwd=Path(__file__).parent,
        stdout=subprocess.PIPE,
    )
    return lambda: json.loads(process.communicate()[0])


def least(rounds: Sequence[dict[str, float]]) -> dict[str, float]:
    return {name: min(one[name] for one in rounds) for name in rounds[0]}


def scheme_round(run: Run, size: tuple[int, int], users: int | None, *scheme: str) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as cache:
        cold = start(measure_scheme, cache, *scheme, 5, run.trials, *size, users)()
        cached = [start(measure_scheme, cache, *scheme, 1, 1, *size, users)() for _ in range(run.size(2, 1))]
    found = cold | {"cached": least(cached)["start"]}
    print(*scheme, found, flush=True)
    return found


def schemes(run: Run, size: tuple[int, int]) -> str:
    cases = [(None, *pair) for pair in LINK + DIRECT] + [(4, *pair) for pair in DOWNLINK + DIRECT]
    cases, rows, yardsticks = run.size(cases, cases[2:3]), [], []
    rounds = [[scheme_round(run, size, *case) for case in cases] for _ in range(run.size(2, 1))]
    for (users, architecture, method), found in zip(cases, map(least, zip(*rounds, strict=True)), strict=True):
        yardsticks.append(found["yardstick"])
        values = (found["seconds"] / found["yardstick"], found["rate"], found["start"], found["cached"])
        figures = " | ".join(f"{value:.1f}" for value in values)
        rows.append(f"{'downlink' if users else 'link'} | `{architecture}` | `{method}` | {figures}")
    header = "problem | architecture | method | yardsticks | rate (bit/s/Hz) | cold start (s) | cached start (s)"
    return f"The yardstick took {1e3 * min(yardsticks):.1f} to {1e3 * max(yardsticks):.1f} ms.\n\n" + table(
        header, rows
    )


def scaling(run: Run, size: tuple[int, int]) -> str:
    antennas, subcarriers = size
    sizes = run.size([size, (10 * antennas, subcarriers), (antennas, 10 * subcarriers)], [size])
    steps = [start(measure_steps, *one, sizes, run.size(8, 2))() for one in run.size(STEPPED, STEPPED[:1])]
    sizes += run.size([(16 * antennas, 4 * subcarriers)], [])
    rows = []
    for index, one in enumerate(sizes):
        times = [found[part] for found in steps for part in ("step", "design")]
        ratios = [f"{values[index] / values[0]:.1f}" if index < len(values) else "" for values in times]
        rows.append(" | ".join([*map(str, one), *ratios, f"{start(measure_memory, *one)()['memory']:.2f}"]))
    columns = [f"`{name}` {part}" for name, _ in STEPPED[: len(steps)] for part in ("step", "design")]
    dense, small = start(measure_dense, *size)(), run.size((32, 16), size)
    plain = start(measure_numpy, run.trials, *small)()
    return (
        "Relative time of one step, and of a design of 40 steps with its set-up; and the peak memory of `pga-ts`:\n\n"
        + table(" | ".join(["antennas", "subcarriers", *columns, "memory (GB)"]), rows)
        + f"\n`pga-ts` on a dense channel of full rank takes {dense['seconds'] / dense['yardstick']:.0f} "
        f"yardsticks and {dense['memory']:.1f} GB.\n"
        + f"\nAt {small[0]} antennas and {small[1]} subcarriers, the same algorithm in dense NumPy takes "
        + f"{plain['plain_seconds'] / plain['seconds']:.0f} times as long as `pga-ts`, for "
        f"{plain['plain_rate']:.1f} bit/s/Hz against {plain['rate']:.1f}.\n"
    )


def studies(run: Run, size: tuple[int, int]) -> str:
    trials, method = run.size(64, 2), run.size("pga-ts", "random")

    def one_round() -> list[dict[str, float]]:
        begin = time.time() + run.size(30, 0)
        halves = [start(measure_study, 1, trials // 2, begin, method, *size, cores=(core,)) for core in (0, 1)]
        return [
            {"seconds": max(wait()["seconds"] for wait in halves)},
            start(measure_study, 1, trials, 0, method, *size)(),
            start(measure_study, 2, trials, 0, method, *size, cores=(0, 1))(),
            start(measure_bare, trials, *size)(),
        ]

    apart, one, two, bare = map(least, zip(*[one_round() for _ in range(run.size(3, 1))], strict=True))
    longer = start(measure_study, 2, 10 * trials, 0, method, *size, cores=(0, 1))()
    rows = [
        f"speed of two workers on two cores, over one worker on one | {one['seconds'] / two['seconds']:.2f}",
        f"speed of two separate processes, over one | {one['seconds'] / apart['seconds']:.2f}",
        f"time of the study on one worker, over its bare jitted designs | {one['seconds'] / bare['seconds']:.2f}",
        f"time at ten times the trials | {longer['seconds'] / two['seconds']:.1f}",
        f"peak memory at ten times the trials ({two['memory']:.2f} GB before) | {longer['memory'] / two['memory']:.2f}",
    ]
    return f"A study of {trials} `{method}` designs, saved to disk:\n\n" + table("measure | ratio", rows)


def main(run: Run) -> None:
    size = run.size((256, 128), (8, 4))
    cores = f"{len(os.sched_getaffinity(0))} {platform.machine()} cores"
    machine = f"Measured on {cores} with JAX {jax.__version__}, on {run.trials} channels. "
    text = machine + schemes(run, size) + "\n" + scaling(run, size) + "\n" + studies(run, size)
    (run.out / "benchmark.md").write_text(text)
    print(text)


if __name__ == "__main__":
    script(main, default_trials=4)
