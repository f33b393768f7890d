"""A band of thousands of subcarriers, searched on a sample and on all of them."""

import dataclasses

from experiments.benchmark.measure import Bench
from experiments.benchmark.trials import measured
from experiments.benchmark.workload import Workload
from experiments.markdown import table

ROWS = [
    Workload("phase", subcarriers=2048),
    Workload("switch", "pga-ts", subcarriers=2048),
]
QUICK_ROWS = [Workload("phase", "omp", 4, 260, 1)]


def section(bench: Bench) -> str:
    lines = []
    for work in bench.size(ROWS, QUICK_ROWS):
        both = measured(bench, [work, dataclasses.replace(work, options={"all_subcarriers": True})], cached=False)
        figures = [f"{one['yardsticks']:.1f}" for one in both] + [f"{one['rate']:.2f}" for one in both]
        lines.append(" | ".join([f"`{work.architecture}` `{work.method}`", str(work.subcarriers), *figures]))
    return table("scheme | subcarriers | yardsticks | searched on all | rate (bit/s/Hz) | searched on all", lines)
