"""Does the ranking of the architectures survive on the field's other channels? `direct` on each model."""

import numpy as np

from experiments.common import Run, Script, command, panels
from experiments.setting import scheme
from jaxhbf import study

ARCHITECTURES = (
    *("digital", "ideal", "delay-phase", "phase", "dynamic-phase", "switch", "dynamic-delay"),
    *("subarray-delay", "subarray-phase", "subarray-switch"),
)
SETTING = {"antennas": 64, "subcarriers": 16, "carrier": "300 GHz", "bandwidth": "60 GHz"}
# The delays fit the subcarriers. The line of sight is near enough for several modes, and turned so that it squints.
# CDL-C is extrapolated here: its standard ends at 100 GHz, and at 2 GHz of bandwidth.
MODELS = {
    "paper": {},
    "clustered": {},
    "cdl-c": {"delay_spread": "0.03 ns"},
    "line-of-sight": {"distance": "0.25 m", "tx_yaw": 40, "rx_yaw": 40, "transmit_power": "20 dBm", "noise_figure": 10},
}


def main(run: Run) -> None:
    axes, schemes = panels(len(MODELS), width=2.9), [scheme(name, name) for name in ARCHITECTURES]
    for ax, (model, settings) in zip(axes, MODELS.items(), strict=True):
        results = run.results(f"models_{model}", schemes, model=model, **SETTING | settings)
        shares, names = study.compare(results, "digital"), results.scheme.values[1:]
        ratio, margin = (100 * shares[part].values[1:] for part in ("ratio", "ratio_margin"))
        bars = ax.barh(np.arange(len(names)), ratio, 0.7, xerr=margin, color="#56B4E9")
        ax.bar_label(bars, fmt="%.0f", padding=2, fontsize=8)
        ax.set_yticks(np.arange(len(names)), names if ax is axes[0] else [""] * len(names))
        ax.set(xlabel="Share of the digital rate (%)", xlim=(0, 112), ylim=(len(names) - 0.4, -0.6))
        ax.set_title(f"{model}: {results.rate[0].mean().item():.1f} bit/s/Hz", fontsize=10)
        ax.set_axisbelow(True)
    run.save("models", axes[0])


script = Script(main, manual_trials=20, default_trials=100)

if __name__ == "__main__":
    command(script)
