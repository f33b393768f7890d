"""How the cost grows with the chains and the users, beside the arithmetic."""

from experiments.benchmark.measure import Bench
from experiments.benchmark.trials import measured
from experiments.benchmark.workload import Workload
from experiments.markdown import table

SIZES = [(256, 4), (256, 8), (256, 16), (1024, 32)]
SERIES = [
    ("link", "phase", "direct", SIZES),
    ("link", "switch", "pga-ts", SIZES),
    ("users", "phase", "direct", SIZES[:3]),
]


def workload(problem: str, architecture: str, method: str, antennas: int, chains: int, subcarriers: int) -> Workload:
    sizes = {"users": chains} if problem == "users" else {"channel": {"paths": chains}}
    return Workload(architecture, method, antennas, subcarriers, chains, **sizes)


def section(bench: Bench) -> str:
    lines = []
    for *scheme, sizes in bench.size(SERIES, [("link", "digital", "svd", [(8, 2)])]):
        rows = measured(bench, [workload(*scheme, *size, bench.shape[1]) for size in sizes], cached=False)
        for (antennas, chains), found in zip(sizes, rows, strict=True):
            arithmetic = antennas * chains**2 / (sizes[0][0] * sizes[0][1] ** 2)
            lines.append(
                f"{scheme[0]} | `{scheme[1]}` `{scheme[2]}` | {antennas} | {chains} | {found['yardsticks']:.1f} | "
                f"{found['yardsticks'] / rows[0]['yardsticks']:.1f} | {arithmetic:.0f} | {found['rate']:.1f} | "
                f"{found['cold']:.1f} | {found['memory']:.2f}"
            )
    header = "problem | scheme | antennas | chains | yardsticks | growth | growth of the arithmetic | rate (bit/s/Hz)"
    return table(f"{header} | cold start (s) | memory (GB)", lines)
