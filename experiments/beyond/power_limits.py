"""Which hardware leads under each power limit, on the paper's link."""

import numpy as np

from experiments.common import Run, Script, command, interval, panels
from experiments.setting import scheme

SCHEMES = [scheme(name, name) for name in ("digital", "subarray-phase", "phase", "switch")]
HATCHES = {"total": "", "per-antenna": "//", "passive": ".."}


def main(run: Run) -> None:
    ax = panels(width=6)
    for place, (limit, hatch) in enumerate(HATCHES.items()):
        rates = run.study(f"power_limits_{limit}", run.size(SCHEMES, SCHEMES[:1]), power_limit=limit).rate
        means, margins = np.transpose([interval(one) for one in rates])
        bars = ax.bar(np.arange(len(means)) + 0.28 * (place - 1), means, 0.26, yerr=margins, hatch=hatch, label=limit)
        ax.bar_label(bars, fmt="%.0f")
        ax.set_xticks(range(len(means)), rates.scheme.values)
    ax.set(ylabel="Spectral efficiency (bit/s/Hz)", axisbelow=True)
    ax.legend(title="Power limit", frameon=False)
    run.save("power_limits", ax)


script = Script(main, manual_trials=20, default_trials=100)

if __name__ == "__main__":
    command(script)
