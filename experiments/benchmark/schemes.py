"""Every scheme at the paper's size."""

from typing import Any

from experiments.benchmark.measure import Bench
from experiments.benchmark.trials import measured
from experiments.benchmark.workload import Workload
from experiments.markdown import table

HYBRIDS = ("switch", "phase", "delay-phase", "dynamic-phase", "dynamic-delay")
SUBARRAYS = ("subarray-phase", "subarray-switch", "subarray-delay", "ideal")
# The problem's label, and the arguments of a `Workload`.
ROWS: list[tuple[str, dict[str, Any]]] = [
    ("link", dict(architecture="switch", method="pga-ts")),
    ("link, all neighbours", dict(architecture="switch", method="pga-ts", options={"all_neighbors": True})),
    ("link", dict(architecture="digital", method="svd")),
    ("link", dict(architecture="phase", method="eigen")),
    ("link", dict(architecture="delay-phase", method="dpp")),
    ("link", dict(architecture="phase", method="sohrabi")),
    ("link", dict(architecture="phase", method="omp")),
    ("link", dict(architecture="phase", method="altmin")),
    ("link", dict(architecture="dynamic-phase", method="penalty-wmmse")),
    ("link", dict(architecture="dynamic-delay", method="row-decomposition")),
    *(("link", dict(architecture=name)) for name in HYBRIDS + SUBARRAYS),
    ("link", dict(architecture="phase", method="mo-altmin")),
    ("link", dict(architecture="phase", method="codebook")),
    ("link", dict(architecture="subarray-phase", method="sic")),
    ("link", dict(architecture="phase", method="unfolded")),
    ("downlink", dict(architecture="switch", method="fp-ts", users=4)),
    ("downlink", dict(architecture="phase", method="sohrabi", users=4)),
    ("downlink", dict(architecture="phase", method="two-stage", users=4)),
    ("downlink", dict(architecture="digital", method="wmmse", users=4)),
    *(("downlink", dict(architecture=name, users=4)) for name in HYBRIDS + SUBARRAYS[:1]),
    ("4 users of 4 antennas, 8 chains", dict(architecture="phase", users=4, user_antennas=4, rf_chains=8)),
]
QUICK_ROWS = [("link", dict(architecture="digital", method="svd", antennas=8, subcarriers=4))]


def section(bench: Bench) -> str:
    rows, lines = [(label, Workload(**keys)) for label, keys in bench.size(ROWS, QUICK_ROWS)], []
    for (label, work), found in zip(rows, measured(bench, [work for _, work in rows]), strict=True):
        figures = " | ".join(f"{found[name]:.1f}" for name in ("yardsticks", "rate", "cold", "cached"))
        lines.append(f"{label} | `{work.architecture}` | `{work.method}` | {figures}")
    header = "problem | architecture | method | yardsticks | rate (bit/s/Hz) | cold start (s) | cached start (s)"
    return f"Times are means over {bench.trials} channels, and rates over one more.\n\n" + table(header, lines)
