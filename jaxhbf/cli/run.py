"""`jaxhbf run`, `init` and `plot`."""

import itertools
import math
from pathlib import Path
from typing import Annotated, Any

import typer
import xarray as xr

from jaxhbf import study
from jaxhbf.cli import options
from jaxhbf.cli.output import print_table
from jaxhbf.io.files import atomic
from jaxhbf.io.quantities import show
from jaxhbf.methods.catalogue import ARCHITECTURES, METHODS
from jaxhbf.numerics.checks import InputError
from jaxhbf.study.engine.progress import note
from jaxhbf.study.engine.store import OtherStudy
from jaxhbf.study.results.dataset import MEASURES, summary_rows, swept_settings
from jaxhbf.study.scenario.settings import SETTINGS
from jaxhbf.study.scenario.tables import KeyMistake, key_name
from jaxhbf.study.scenario.toml_file import EXAMPLE

_REPLACES = {
    "antennas": ("tx_antennas", "rx_antennas"),
    "snr": ("transmit_power", "noise_figure"),
    "transmit_power": ("snr",),
    "users": ("rx_antennas", "rx_rows"),
}
"""The scenario's keys that a flag makes void."""


def _schemes(architectures: list[str], methods: list[str]) -> list[dict[str, str]]:
    """Flags pair up in order; a single one goes with each of the other kind."""
    if not architectures:
        named = [(method, METHODS.get(key_name(method).replace("_", "-"))) for method in methods]
        return [
            {"architecture": name, "method": method}
            for method, kind in named
            for name, hardware in ARCHITECTURES.items()
            if kind is None or issubclass(hardware, kind.hardware)
        ]
    methods = methods or ["direct"]
    if 1 not in (len(architectures), len(methods)) and len(architectures) != len(methods):
        raise InputError("Give one --method for each --architecture, or a single one of either.")
    pairs = (
        zip(architectures, methods, strict=True)
        if len(architectures) == len(methods)
        else itertools.product(architectures, methods)
    )
    return [{"architecture": architecture, "method": method} for architecture, method in pairs]


def _interval(row: dict[str, Any], name: str) -> str:
    mean, margin = row[name], row[f"{name}_ci95"]
    if math.isnan(mean):
        return "-"
    return f"{mean:#.4g}".rstrip(".") + ("" if math.isnan(margin) else f" \u00b1 {float(f'{margin:.2g}'):g}")


def _print_results(results: xr.Dataset) -> None:
    swept, rows = swept_settings(results), summary_rows(results)
    measures = [name for name in MEASURES if name in results]
    measures[1:1] = ["served_rate"] * bool(blocked := rows[0].get("blocked"))
    failed = ["failed"] * any(row["failed"] for row in rows)
    titles = [f"{results[name].attrs['long_name'].lower()}\n({results[name].attrs['units']})" for name in measures]
    cells = (
        [
            *(show(row[name], SETTINGS[name].unit) for name in swept),
            row["scheme"],
            f"{row['power']:.1f}",
            *(_interval(row, name) for name in measures),
            *(str(row[name]) for name in failed),
        ]
        for row in rows
    )
    print_table([*swept, "scheme", "power\n(W)", *titles, *failed], cells, text_columns=len(swept) + 1)
    if blocked:
        typer.echo(
            f"{blocked} trials are blocked (all zeros). The rate counts them as 0; the served rate leaves them out."
        )
    if results.sizes["trial"] > 1:
        typer.echo(f"Means of {results.sizes['trial']} trials, with 95% confidence intervals.")
        typer.echo("Paired differences from the first scheme are in results.csv.")


@options.with_flags(SETTINGS)
def run(
    scenario: Annotated[
        Path | None, typer.Argument(help="A scenario file; `jaxhbf init` writes one. Flags override it.")
    ] = None,
    architecture: Annotated[
        list[str] | None, typer.Option(help="Repeatable; all six by default. See `jaxhbf list`.")
    ] = None,
    method: Annotated[
        list[str] | None,
        typer.Option(
            help="Repeatable; direct by default. They pair up with --architecture in order, or one goes with all."
        ),
    ] = None,
    trials: Annotated[int | None, typer.Option(help="Channels to average over; 20 by default.")] = None,
    out: Annotated[
        Path | None,
        typer.Option(help="The study's folder; results, or results-2 and so on if that is taken."),
    ] = None,
    workers: Annotated[int | None, typer.Option(help="Threads on this machine; one per core by default.")] = None,
    scheduler: Annotated[str | None, typer.Option(help="Run on the Dask cluster at this address.")] = None,
    channel: Annotated[Path | None, typer.Option(help="Your own channels or paths, in place of random ones.")] = None,
    seed: options.Seed = None,
    weights: options.Weights = None,
    double: options.Double = False,
    **flags: Any,
) -> None:
    """Compare schemes over many channels. A numeric flag given more than once is swept.

    The same command continues an interrupted study.
    """
    keys: dict[str, Any] = study.load_scenario(scenario).to_dict() if scenario else {"channel": {}}
    settings = options.given(flags, SETTINGS)
    for name in itertools.chain.from_iterable(_REPLACES.get(name, ()) for name in settings):
        keys.pop(name, None)
    keys |= settings | options.common_keys(seed, weights, double) | ({} if trials is None else {"trials": trials})
    keys["channel"] |= options.given(flags | {"file": channel}, ["file", *options.CHANNEL_FLAGS])
    if architecture or method:
        keys["schemes"] = _schemes(architecture or [], method or [])
    try:
        checked = study.Scenario(**keys)
    except KeyMistake as mistake:
        if mistake.place[0] == "schemes" and len(mistake.place) == 2:
            raise InputError("--architecture and --method name one scheme twice: name each once.") from None
        raise options.as_flag_error(mistake) from None
    for number in itertools.count(1):
        folder = out or Path("results" if number == 1 else f"results-{number}")
        try:
            results = study.run(checked, folder, workers=workers, scheduler=scheduler)
        except OtherStudy:
            if out is not None:
                raise
        else:
            _print_results(results)
            study.save_plots(results, folder)
            note(f"Wrote results.nc, results.csv, results.mat and plots to {folder}")
            return


def init(file: Annotated[Path, typer.Argument(help="Where to write it.")] = Path("scenario.toml")) -> None:
    """Write an example scenario to edit."""
    if file.exists():
        raise InputError(f"{file} already exists, and was left alone: name another file.")
    with atomic(file) as scratch:
        scratch.write_bytes(EXAMPLE.read_bytes())
    typer.echo(f"Wrote {file}. Edit it, then: jaxhbf run {file}")


def plot(folder: Annotated[Path, typer.Argument(help="A study's --out folder.")]) -> None:
    """Draw a study's plots again."""
    results, folder = study.load_results(folder), folder if folder.is_dir() else folder.parent
    typer.echo(f"Wrote to {folder}, as PNG and PDF: {', '.join(study.save_plots(results, folder))}")
