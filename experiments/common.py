"""What the experiment scripts share: their flags, the paper's setting and schemes, and saving."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from jaxhbf import study

PAPER = {"antennas": 256, "subcarriers": 128, "carrier": 300e9, "bandwidth": 30e9, "paths": 4, "snr": 20}
BANDWIDTHS = [1.875e9, 7.5e9, 13.125e9, 18.75e9, 24.375e9, 30e9, 35.625e9, 41.25e9]
RESOLUTIONS = {"2-bit": 2, "ideal": float("inf"), "1-bit": 1}


def scheme(label: str, architecture: str, method: str = "direct", **settings: Any) -> dict[str, Any]:
    """A scheme with the label that the figures use."""
    return {"label": label, "architecture": architecture, "method": method, **settings}


def at_resolutions(label: str, architecture: str, method: str, **settings: Any) -> list[dict[str, Any]]:
    """A scheme at each of the paper's phase resolutions."""
    return [
        scheme(f"{label}, {name}", architecture, method, bits=bits, **settings) for name, bits in RESOLUTIONS.items()
    ]


# The paper shares the power equally among the streams of every hybrid scheme.
EQUAL_POWER = {"water_filling": False}
LINK = [
    scheme("switch, pga-ts", "switch", "pga-ts"),
    scheme("digital", "digital", "svd"),
    *at_resolutions("phase", "phase", "eigen"),
    *at_resolutions("delay-phase", "delay-phase", "dpp", delays=1),
    *at_resolutions("dynamic-phase", "dynamic-phase", "penalty-wmmse", options=EQUAL_POWER),
    scheme("dynamic-delay", "dynamic-delay", "row-decomposition", delays=2, options=EQUAL_POWER),
]
SAMPLED = [scheme(f"switch, pga-ts, {count} neighbours", "switch", "pga-ts", neighbors=count) for count in (16, 8)]
DOWNLINK = [
    scheme("switch, fp-ts", "switch", "fp-ts"),
    scheme("digital", "digital", "wmmse"),
    *at_resolutions("phase", "phase", "sohrabi"),
]
EQUAL_EFFORT = [
    scheme(name, name) for name in ("switch", "digital", "phase", "delay-phase", "dynamic-phase", "dynamic-delay")
]


@dataclass
class Run:
    """One run of a script."""

    trials: int
    out: Path
    quick: bool
    workers: int | None

    def size(self, full: Any, quick: Any) -> Any:
        """The value for this run's mode."""
        return quick if self.quick else full

    def study(self, name: str, schemes: list[dict[str, Any]], **settings: Any) -> xr.Dataset:
        """Run or resume a study, at the paper's setting unless told otherwise. Its numbers go to `name.csv`.

        A quick run takes tiny arrays, the first two schemes and the ends of each sweep.
        """
        keys = {key: value for key, value in (PAPER | settings).items() if value is not None}
        if self.quick:
            keys = {key: [value[0], value[-1]] if isinstance(value, list) else value for key, value in keys.items()}
            keys |= {"subcarriers": 4} | ({} if isinstance(keys["antennas"], list) else {"antennas": 8})
        scenario = study.Scenario(schemes=self.size(schemes, schemes[:2]), trials=self.trials, **keys)
        folder = self.out / self.size("studies", "quick-studies") / name
        results = study.run(scenario, folder, workers=self.workers)
        for kind in ("csv", "nc"):
            (self.out / f"{name}.{kind}").write_bytes((folder / f"results.{kind}").read_bytes())
        return results

    def save(self, name: str, figure: Figure | Axes, **numbers: Any) -> None:
        """Write `name.png` and `name.pdf`, and any numbers to `name.json`."""
        study.save_figure(figure, self.out / name)
        if numbers:
            text = json.dumps(numbers, default=lambda array: np.asarray(array).tolist(), allow_nan=False)
            (self.out / f"{name}.json").write_text(text)


def panels(columns: int = 1, rows: int = 1, width: float = 4.8) -> Any:
    """A new figure's axes."""
    axes = Figure(figsize=(width * columns, 3.5 * rows), layout="constrained").subplots(rows, columns)
    for ax in np.ravel(axes):
        ax.grid(color="0.9")
        ax.spines[["top", "right"]].set_visible(False)
    return axes


def interval(values: Any) -> list[float]:
    """The mean, and the half width of its 95% confidence interval."""
    values = np.ravel(values).astype(float)
    return [values.mean(), stats.t.ppf(0.975, len(values) - 1) * values.std(ddof=1) / len(values) ** 0.5]


def table(header: str, rows: list[str]) -> str:
    """A Markdown table from lines whose cells are joined by `|`."""
    return "\n".join([f"| {header} |", "|" + "---|" * (header.count("|") + 1), *(f"| {row} |" for row in rows)]) + "\n"


def script(main: Callable[[Run], None], default_trials: int = 1000) -> None:
    """Run `main` with the flags that every experiment takes."""

    def command(
        trials: Annotated[int | None, typer.Option(min=2, help=f"Channels; {default_trials} by default.")] = None,
        out: Annotated[Path, typer.Option(help="Where the figures and numbers go.")] = Path("figures"),
        quick: Annotated[bool, typer.Option("--quick", help="Tiny sizes: only checks that the script runs.")] = False,
        workers: Annotated[
            int | None, typer.Option(min=1, help="Threads for studies; one per core by default.")
        ] = None,
    ) -> None:
        out.mkdir(parents=True, exist_ok=True)
        main(Run(trials or (3 if quick else default_trials), out, quick, workers))

    typer.run(command)
