"""Why our figures may differ from the paper's: its headline comparisons with one thing changed at a time."""

import numpy as np

from experiments.common import Run, Script, command, panels
from experiments.setting import DOWNLINK, HEADLINE, scheme
from jaxhbf import study

CHANNELS = {
    "paper": {},
    "redrawn_gains": {"channel": {"redraw_gains": True}},
    "64_subcarriers": {"subcarriers": 64},
}
AUTHORS_POWER = {"mixer_power": "22 mW", "oscillator_power": "4 mW", "phase_shifter_power": "42 mW"}


def main(run: Run) -> None:
    ax = panels(width=7)
    for index, (name, changes) in enumerate(CHANNELS.items()):
        rates = study.summarize(run.study(f"causes_{name}", HEADLINE, **changes))
        places = np.arange(rates.sizes["scheme"])
        ax.errorbar(
            places + 0.15 * (index - 1),
            rates["mean"],
            rates["margin"],
            fmt="osd"[index],
            label=name.replace("_", " "),
        )
        ax.set_xticks(places, rates.scheme.values, rotation=20, ha="right")
    ax.set_ylabel("Rate (bit/s/Hz)")
    ax.legend(frameon=False)
    run.save("causes", ax)

    run.study("causes_authors_power", [HEADLINE[0], HEADLINE[2]], **AUTHORS_POWER)
    others = [scheme(name, "phase", name) for name in ("altmin", "sohrabi", "omp")]
    filled = [entry | {"options": entry.get("options", {}) | {"water_filling": True}} for entry in HEADLINE + others]
    run.study("causes_water_filling", filled)
    variants = {
        "no refit": {"refit": False},
        "100 plain iterations": {"momentum": False, "steps": 100},
        "500 plain iterations": {"momentum": False, "steps": 500, "pga_steps": 100},
    }
    fp = [scheme(f"switch, fp-ts, {name}", "switch", "fp-ts", options=options) for name, options in variants.items()]
    run.study("causes_downlink", [DOWNLINK[2], DOWNLINK[0], *fp], users=4)


script = Script(main, manual_trials=300)

if __name__ == "__main__":
    command(script)
