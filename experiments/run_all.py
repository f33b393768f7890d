"""Run every experiment, and check what each writes. It takes their flags, and continues where it stopped."""

import csv
import importlib
import importlib.util
import json
import time

import matplotlib.image
from common import Run, script

FIGURES = {
    "squint_analysis": ("squint_ratio", "array_gain", "expected_gain"),
    "convergence": ("convergence",),
    "link_antennas": ("link_antennas",),
    "link_snr": ("link_snr",),
    "link_streams": ("link_streams",),
    "link_bandwidth": ("link_bandwidth", "link_bandwidth_efficiency"),
    "link_tradeoff": ("link_tradeoff",),
    "beam_patterns": ("beam_patterns",),
    "downlink_antennas": ("downlink_antennas",),
    "downlink_snr": ("downlink_snr",),
    "downlink_users": ("downlink_users",),
    "downlink_bandwidth": ("downlink_bandwidth", "downlink_bandwidth_efficiency"),
    "causes": ("causes",),
    "equal_effort": ("equal_effort_link", "equal_effort_downlink"),
    "gradients": ("gradients",),
    "vmap_sweep": ("vmap_sweep",),
    "tune_spacing": ("tune_spacing",),
    "unrolled_pga": ("unrolled_pga",),
    "street": ("street",),
    "impairments": ("impairments",),
    "claims": (),
}
MOST_TRIALS = {"gradients": 100, "vmap_sweep": 10, "street": 100, "impairments": 100}


def check(run: Run, figure: str) -> None:
    """The figure is a picture of something, with a PDF and with numbers beside it."""
    stem = figure.removesuffix("_efficiency")
    numbers = [json.loads(file.read_text()) for file in run.out.glob(f"{stem}.json")]
    for file in run.out.glob(f"{stem}*.csv"):
        rows = csv.DictReader(file.read_text(encoding="utf-8-sig").splitlines())
        numbers.append(all(float(row["rate"]) > 0 for row in rows))
    drawn = matplotlib.image.imread(run.out / f"{figure}.png").std() > 0.05
    if not (numbers and all(numbers) and drawn and (run.out / f"{figure}.pdf").read_bytes().startswith(b"%PDF")):
        raise SystemExit(f"{figure} is incomplete in {run.out}")


def main(run: Run) -> None:
    for name, figures in FIGURES.items():
        if name == "street" and importlib.util.find_spec("sionna") is None:
            print("street: skipped, as it needs the sionna extra")
            continue
        start, trials = time.perf_counter(), min(run.trials, MOST_TRIALS.get(name, run.trials))
        importlib.import_module(name).main(Run(trials, run.out, run.quick, run.workers))
        for figure in figures:
            check(run, figure)
        print(f"{name}: {time.perf_counter() - start:.0f} s", flush=True)


if __name__ == "__main__":
    script(main)
