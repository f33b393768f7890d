"""The files that a study's results are written to."""

import csv
import math
import os
from pathlib import Path
from typing import Any

import xarray as xr

from jaxhbf.io.files import atomic, existing, reading, require_version, save_arrays
from jaxhbf.numerics.errors import InputError
from jaxhbf.study.results.dataset import FORMAT_VERSION, TIMES
from jaxhbf.study.results.latex import latex_table
from jaxhbf.study.results.statistics import measures_in, scenario_keys, series_in, swept_settings
from jaxhbf.study.results.table import summary_rows
from jaxhbf.study.results.text import LATEX_MARK
from jaxhbf.study.scenario.keys import key_name


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        # A spreadsheet would run such a label as a formula.
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    return "" if math.isnan(value) else f"{value:.10g}"


def _further_tables(results: xr.Dataset) -> list[str]:
    """The run times, and for a sweep each measure beside the rate. If figures are listed, only those that they show."""
    if not swept_settings(results):
        return ["seconds"] if "seconds" in results else []
    measures = [name for name in measures_in(results)[1:] if "user" not in results[name].dims]
    if figures := scenario_keys(results).get("figures"):
        shown = {key_name(name) for figure in figures for name in figure.get("y", ())}
        measures = [name for name in measures if key_name(name) in shown]
    return measures + [name for name in TIMES if name in results]


def save_results(results: xr.Dataset, folder: Path) -> None:
    """Write `results.nc`, `results.csv`, `results.mat` and `results.tex`."""
    with atomic(folder / "results.nc") as scratch:
        # In memory first: HDF5 does not recover from a full disk.
        scratch.write_bytes(
            results.to_netcdf(engine="h5netcdf", encoding={name: {"_FillValue": None} for name in results.data_vars})
        )
    rows = summary_rows(results)
    with atomic(folder / "results.csv") as scratch, scratch.open("w", newline="", encoding="utf-8-sig") as file:
        csv.writer(file).writerows([rows[0].keys(), *(map(_cell, row.values()) for row in rows)])
    arrays = {
        str(name): data.values.astype(object if data.dtype.kind in "UO" else float)
        for name, data in results.variables.items()
    }
    arrays["axes"] = {str(name): ",".join(map(str, data.dims)) for name, data in results.data_vars.items()}  # pyright: ignore
    save_arrays(folder / "results.mat", arrays | results.attrs, matlab=True)
    save_latex(latex_table(results), folder / "results.tex")
    for file in folder.glob("results_*.tex"):  # Those of a metric that this run lacks would be stale.
        if file.read_bytes().startswith(LATEX_MARK.encode()):
            file.unlink()
    for name in _further_tables(results):
        save_latex(latex_table(results, name), folder / f"results_{name}.tex")


def save_latex(table: str, file: Path) -> None:
    """Write a LaTeX table, unless the user has made the file their own."""
    if not file.exists() or file.read_bytes().startswith(LATEX_MARK.encode()):
        with atomic(file) as scratch:
            scratch.write_text(table, encoding="utf-8")


def load_results(path: str | os.PathLike) -> xr.Dataset:
    """The results in a study's folder, or in a `results.nc`."""
    if (Path(path) / "study.json").exists() and not (Path(path) / "results.nc").exists():
        if (Path(path) / "choice.json").exists():
            raise InputError(
                f"{path} holds the answer of `jaxhbf choose`, and not a study's results. Its plot is front.png, and "
                "its numbers are in choice.json. The same choose command draws the plot again from the stored work."
            )
        raise InputError(f"The study in {path} is not finished: the command that began it continues it.")
    path = existing(Path(path) / "results.nc" if Path(path).is_dir() else path)
    with reading(path, "a study's results"):
        results = xr.load_dataset(path, engine="h5netcdf", decode_timedelta=False)
        require_version(path, int(results.attrs["format_version"]), FORMAT_VERSION)
    return results


def earlier_results(folder: Path) -> xr.Dataset | None:
    """The results that the folder holds, if it has any that can be read."""
    try:
        return load_results(folder)
    except InputError:
        return None


def shrinking(folder: Path, before: xr.Dataset, results: xr.Dataset) -> str | None:
    """A warning if the folder's earlier results have schemes, trials, points or metrics that the new ones lack."""
    axes = [
        name
        for name in before["rate"].dims
        if name not in results.dims or set(before[name].values) - set(results[name].values)
    ]
    if not axes and {*measures_in(before), *series_in(before)} <= set(results.data_vars):
        return None
    return (
        f"The results in {folder} now hold only this run's schemes, points, trials and metrics. The earlier run's "
        "work is kept: its command brings its results back at once."
    )
