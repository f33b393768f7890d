"""The cost of a channel that has no structure to use."""

import equinox as eqx
import jax

import jaxhbf as hbf
from experiments.benchmark.measure import Bench, peak_gigabytes, timed, yardstick
from experiments.benchmark.workload import Workload


def measure(work: Workload) -> dict[str, float]:
    key = jax.random.key(0)
    dense = eqx.filter_jit(hbf.noisy_estimate)(key, work.draw(key), 0.01)
    timed(work.design, dense)
    memory, before, seconds = peak_gigabytes(), yardstick(), timed(work.design, dense)[0]
    return {"seconds": seconds, "memory": memory, "yardstick": min(before, yardstick())}


def section(bench: Bench) -> str:
    found = bench.best(measure, Workload("switch", "pga-ts", *bench.shape))
    return (
        f"`pga-ts` on a dense channel of full rank takes {found['seconds'] / found['yardstick']:.0f} "
        f"yardsticks and {found['memory']:.1f} GB.\n"
    )
