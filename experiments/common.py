"""What the experiment scripts share: their flags, where their files go, and small helpers for figures."""

import inspect
import json
import os
import shutil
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

import jaxhbf as hbf
from experiments.markdown import write_part
from experiments.setting import PAPER
from jaxhbf import study

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
OUT = Path("figures")
PAPER_TRIALS = 1000

Trials = Annotated[int | None, typer.Option(min=2, help="Channels; the script's own number by default.")]
Out = Annotated[Path | None, typer.Option(help=f"Where the results go; {OUT} by default.")]
Quick = Annotated[bool, typer.Option("--quick", help="Tiny sizes: only checks that the script runs.")]
Manual = Annotated[bool, typer.Option("--manual", help="Refresh the manual's files, with its number of trials.")]


class NotStored(hbf.InputError):
    """A figure cannot be redrawn, since its study's results are not there."""


@dataclass(frozen=True)
class Flags:
    """What the command line asked for."""

    trials: int | None = None
    out: Path | None = None
    quick: bool = False
    workers: int | None = None
    manual: bool = False
    redraw: bool = False

    def __post_init__(self) -> None:
        if self.manual and (self.trials or self.out or self.quick):
            raise typer.BadParameter("--manual fixes the sizes and the folders: leave out --trials, --out and --quick.")
        if self.redraw and self.trials:
            raise typer.BadParameter("--redraw draws the trials that are stored: leave out --trials.")

    def size(self, full: Any, quick: Any) -> Any:
        """The value for this run's mode."""
        return quick if self.quick else full

    def count(self, default: int, manual: int) -> int:
        """The number of trials, given a script's default and the manual's."""
        return manual if self.manual else self.trials or self.size(default, 3)


@dataclass(frozen=True)
class Run:
    """One run of a script.

    Attributes:
        flags: What was asked for.
        trials: The number of channels.
        pictures: The folder for figures.
        data: The folder for their numbers.
        scratch: The folder for what only a later run needs, such as a study's chunks.
    """

    flags: Flags
    trials: int
    pictures: Path
    data: Path
    scratch: Path

    def size(self, full: Any, quick: Any) -> Any:
        """The value for this run's mode."""
        return self.flags.size(full, quick)

    def study(self, name: str, schemes: list[dict[str, Any]], **settings: Any) -> xr.Dataset:
        """`results` at the paper's setting, unless told otherwise."""
        return self.results(name, schemes, **PAPER | settings)

    def results(self, name: str, schemes: list[dict[str, Any]], **settings: Any) -> xr.Dataset:
        """Run or resume a study, and keep its numbers as `name.csv` and `name.nc`. A redraw only reads the latter.

        A quick run takes tiny arrays, the first two schemes and the ends of each sweep.
        """
        keys = {key: value for key, value in settings.items() if value is not None}
        if self.flags.quick:
            keys = {key: [value[0], value[-1]] if isinstance(value, list) else value for key, value in keys.items()}
            keys |= {"subcarriers": 4} | ({} if isinstance(keys["antennas"], list) else {"antennas": 8})
        scenario = study.Scenario(schemes=self.size(schemes, schemes[:2]), trials=self.trials, **keys)
        if self.flags.redraw:
            return _stored(self.data / f"{name}.nc", scenario)
        folder = self.scratch / self.size("studies", "quick-studies") / name
        results = study.run(scenario, folder, workers=self.flags.workers)
        for kind in ("csv", "nc"):
            shutil.copyfile(folder / f"results.{kind}", self.data / f"{name}.{kind}")
        return results

    def write_table(self, name: str, text: str, page: str) -> None:
        """Write it into its page if this run is for the manual, and otherwise to `name.md`."""
        write_part(name, text, self.data, page if self.flags.manual else None)

    def save(self, name: str, figure: Figure | Axes, **numbers: Any) -> None:
        """Write `name.png`, `name.pdf` unless it is for the manual, and any numbers to `name.json`."""
        study.save_figure(figure, self.pictures / (f"{name}.png" if self.flags.manual else name))
        if numbers:
            text = json.dumps(numbers, default=lambda array: np.asarray(array).tolist(), allow_nan=False)
            (self.data / f"{name}.json").write_text(text)


def _stored(file: Path, scenario: study.Scenario) -> xr.Dataset:
    remedy = "Run the same command without --redraw to compute it."
    if not file.exists():
        raise NotStored(f"There is nothing to redraw from: {file} is missing. {remedy}")
    results = study.load_results(file)
    if results.scheme.values.tolist() != [scheme.name for scheme in scenario.schemes]:
        raise NotStored(f"{file} holds other schemes than this run compares. {remedy}")
    return results


@dataclass(frozen=True)
class Script:
    """An experiment.

    Attributes:
        main: Computes and saves it.
        manual_trials: The trials of the manual's figure; none if it averages nothing.
        default_trials: The trials without `--trials`.
        redraws: All its numbers come from studies, so `--redraw` works.
    """

    main: Callable[[Run], None]
    manual_trials: int = 0
    default_trials: int = PAPER_TRIALS
    redraws: bool = True

    def __call__(self, flags: Flags) -> Run:
        """Run it, and give the run, which knows where the files went."""
        if flags.redraw and not self.redraws:
            raise hbf.InputError("This figure does not come from a study, so it cannot be redrawn: leave out --redraw.")
        folders = [flags.out or OUT] * 3
        if flags.manual:
            # Relative, since a study's results name the files that it read, and the manual's are published.
            scratch = Path(os.path.relpath(ROOT / OUT / "manual"))
            folders = [DOCS / "figures", Path(inspect.getfile(self.main)).parent / "data", scratch]
        for folder in [] if flags.redraw else folders:
            folder.mkdir(parents=True, exist_ok=True)
        run = Run(flags, flags.count(self.default_trials, self.manual_trials), *folders)
        self.main(run)
        return run


def command(work: Callable[[Flags], object]) -> None:
    """Call `work` with the flags that every experiment takes."""

    def parse(
        trials: Trials = None,
        out: Out = None,
        quick: Quick = False,
        workers: Annotated[
            int | None, typer.Option(min=1, help="Threads for studies; one per core by default.")
        ] = None,
        manual: Manual = False,
        redraw: Annotated[
            bool, typer.Option("--redraw", help="Compute nothing: draw the results in --out, or with --manual its own.")
        ] = False,
    ) -> None:
        study.keep_compiled()
        try:
            run = work(Flags(trials, out, quick, workers, manual, redraw))
        except hbf.InputError as error:
            raise SystemExit(str(error)) from None
        if isinstance(run, Run) and not manual:
            print(f"The results are in {run.data}")

    typer.run(parse)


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
