"""The paper's headline comparisons on many trials, and the same with one thing changed at a time."""

import dataclasses

import numpy as np

from experiments.common import Run, Script, command, panels
from experiments.setting import BANDWIDTHS, DOWNLINK, EQUAL_EFFORT, LINK, SAMPLED, scheme
from jaxhbf import study

HEADLINE = [entry for entry in LINK if entry.get("bits", 2) == 2]
CHANNELS = {
    "paper": {},
    "redrawn_gains": {"channel": {"redraw_gains": True}},
    "64_subcarriers": {"subcarriers": 64},
}
AUTHORS_POWER = {"mixer_power": "22 mW", "oscillator_power": "4 mW", "phase_shifter_power": "42 mW"}
MANUAL_VARIANTS = 300
"""The manual's trials for all but the headline comparisons."""


def main(run: Run) -> None:
    run.study("causes_headline", HEADLINE + SAMPLED)
    run.study("causes_headline_downlink", [DOWNLINK[2], DOWNLINK[0]], users=4)
    run.study("causes_headline_narrow", HEADLINE[1:3], bandwidth=BANDWIDTHS[0])
    run = dataclasses.replace(run, trials=MANUAL_VARIANTS) if run.flags.manual else run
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

    run.study("causes_narrow", HEADLINE[1:3], bandwidth=BANDWIDTHS[0], **CHANNELS["redrawn_gains"])
    run.study("causes_authors_power", [HEADLINE[0], HEADLINE[2]], **AUTHORS_POWER)
    others = [scheme(name, "phase", name) for name in ("altmin", "sohrabi", "omp")]
    run.study("causes_water_filling", [entry | {"options": {"water_filling": True}} for entry in HEADLINE + others])
    variants = {
        "no refit": {"refit": False},
        "100 plain iterations": {"momentum": False, "steps": 100},
        "500 plain iterations": {"momentum": False, "steps": 500, "pga_steps": 100},
    }
    fp = [scheme(f"switch, fp-ts, {name}", "switch", "fp-ts", options=options) for name, options in variants.items()]
    run.study("causes_downlink", [DOWNLINK[2], DOWNLINK[0], *fp], users=4)
    equal = [entry for entry in EQUAL_EFFORT if entry["label"] in ("switch", "phase", "dynamic-phase")]
    run.study("causes_equal_link", equal)
    run.study("causes_equal_downlink", equal, users=4)
    small = [scheme(method, "switch", method) for method in ("pga-ts", "exhaustive")]
    run.study("causes_small", small, antennas=12, rf_chains=2)


script = Script(main, manual_trials=1000)

if __name__ == "__main__":
    command(script)
