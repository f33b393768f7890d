"""A study's table for a paper."""

import itertools
import math

import numpy as np
import xarray as xr

from jaxhbf.io.quantities import scaled_unit
from jaxhbf.numerics.errors import InputError
from jaxhbf.study.results.dataset import TIMES
from jaxhbf.study.results.notes import about_means, table_notes, time_notes
from jaxhbf.study.results.statistics import (
    measures_in,
    references,
    scheme_keys,
    scheme_names,
    summarize,
    swept_settings,
)
from jaxhbf.study.results.table import column_titles, summary_rows, summary_table, title_of
from jaxhbf.study.results.text import escaped, in_decibels, tabular
from jaxhbf.study.scenario.settings import setting_of

DIGITS = 3
"""The significant digits of a column's largest mean."""


def _rivals(results: xr.Dataset) -> np.ndarray:
    """Which schemes can be the best: all but the references, unless there are no others."""
    rivals = ~np.isin(scheme_names(results), list(references(results)))
    return rivals if rivals.any() else ~rivals


def _tabular(header: list[str], rows: list[list[str]], text_columns: int, notes: list[str], results: xr.Dataset) -> str:
    """With a note if some schemes could not be bold."""
    has_bold = any(mark in cell for row in rows for cell in row[text_columns:] for mark in ("mathbf", "textbf"))
    if has_bold and not _rivals(results).all():
        notes = [*notes, "Bold is the best scheme that is not a reference."]
    return tabular(header, rows, text_columns, notes)


def _best(means: np.ndarray, better: str) -> float | None:
    """The best mean, if there is a choice."""
    known = means[np.isfinite(means)]
    return float({"higher": max, "lower": min}[better](known)) if better and len(known) > 1 else None


def _labels(results: xr.Dataset) -> list[str]:
    """Each scheme's, in LaTeX."""
    keys = scheme_keys(results)
    return [keys.get(name, {}).get("latex_label") or escaped(name) for name in scheme_names(results)]


def _column(means: np.ndarray, margins: np.ndarray, scale: str, better: str, rivals: np.ndarray) -> list[str]:
    """The schemes' cells at one point, with one precision, and the best of the `rivals` in bold."""
    known = means[np.isfinite(means)]
    largest = float(abs(known).max(initial=0)) or 1.0
    decimals = max(DIGITS - 1 - math.floor(math.log10(largest)), 0)
    scientific = (scale == "log" and abs(known).min(initial=1) < 0.01) or decimals > 6

    def number(value: float) -> str:
        if not scientific:
            return f"{value:.{decimals}f}"
        mantissa, exponent = f"{value:.1e}".split("e")
        return rf"{mantissa}{{\times}}10^{{{int(exponent)}}}" if value else "0"

    # Means that print alike are equally good to a reader.
    best = _best(means[rivals], better)

    def cell(mean: float, margin: float, is_rival: bool) -> str:
        if not math.isfinite(mean):
            return "--"
        text = (
            rf"\mathbf{{{number(mean)}}}"
            if is_rival and best is not None and number(mean) == number(best)
            else number(mean)
        )
        return f"${text}$" if scientific or math.isnan(margin) else rf"${text} \pm {number(margin)}$"

    return list(map(cell, means.tolist(), margins.tolist(), rivals.tolist()))


def _summary(results: xr.Dataset) -> str:
    """`summary_table` of results without a sweep, with the best of each measure in bold."""
    table, rows, rivals = summary_table(results), summary_rows(results), _rivals(results)
    cells = [[label, *map(escaped, row[1:])] for label, row in zip(_labels(results), table.rows, strict=True)]
    for column, name in enumerate(column_titles(results, rows), 1):
        if name in measures_in(results) and "user" not in results[name].dims:
            means = np.array([row[name] for row in rows])
            best = _best(means[rivals], results[name].attrs.get("better", "higher"))
            for place in np.flatnonzero(rivals & (means == best)):
                cells[place][column] = rf"\textbf{{{cells[place][column]}}}"
    return _tabular([" & ".join(map(escaped, table.header))], cells, 1, table.notes, results)


def _times(results: xr.Dataset, variable: str) -> xr.Dataset:
    """A time as `summarize` gives a mean, in the unit that suits it."""
    if variable not in results:
        raise InputError(f"These results have no {variable}, as nothing of that kind was timed.")
    factor, unit = (1.0, "s") if results[variable].max() >= 10 else (1e-3, "ms")
    times = (results[variable].where(results[variable] > 0) / factor).assign_attrs(
        long_name=TIMES[variable], units=unit, better="lower"
    )
    return xr.Dataset({"mean": times, "margin": times * np.nan})


def _about_times(results: xr.Dataset) -> list[str]:
    return [*time_notes(results), f"Medians of {results.sizes['trial']} trials, without compiling."]


def _time_table(results: xr.Dataset) -> str:
    """Of results without a sweep: a column for the design, and one for any estimator."""
    times = [_times(results, name) for name in TIMES if name in results or name == "seconds"]
    columns = [_column(one["mean"].values, one["margin"].values, "linear", "lower", _rivals(results)) for one in times]
    header = " & ".join(["Scheme", *(escaped(title_of(one["mean"])) for one in times)])
    rows = list(map(list, zip(_labels(results), *columns, strict=True)))
    return _tabular([header], rows, 1, _about_times(results), results)


def latex_table(results: xr.Dataset, variable: str = "rate") -> str:
    """A LaTeX `tabular` that needs no package. A study's folder has it as `results.tex`.

    For a sweep it shows `variable`, with the schemes as rows and the points as columns, and one precision in each
    column. If several settings are swept, the longest gives the columns, and the others groups of rows. Without a
    sweep it is `summary_table`. The variable "seconds" gives a table of run times.

    The best scheme is in bold. A reference does not compete: that is digital or ideal hardware, and perfect CSI.
    """
    labels, swept = _labels(results), swept_settings(results)
    if variable in TIMES:
        if not swept:
            return _time_table(results)
        summary, notes = _times(results, variable), _about_times(results)
        measure = summary["mean"]
    else:
        summary, measure = summarize(results, variable), results[variable]
        if not swept:
            return _summary(results)
        for axis in (name for name in measure.dims if name not in results["rate"].dims):
            raise InputError(f"{variable} has a value for each {axis}: choose one, as in results.sel({axis}=0).")
        notes = table_notes(results, variable) + about_means(results)
        if failed := int(summary["failed"].sum()):
            notes.insert(0, f"The means leave out {failed} failed designs.")
    across = max(swept, key=lambda name: results.sizes[name])
    groups, about, rows = [name for name in swept if name != across], measure.attrs, []
    for values in itertools.product(*(results[name].values.tolist() for name in groups)):
        part = summary.sel(dict(zip(groups, values, strict=True))).transpose(across, "scheme")
        found = part["mean"].values, part["margin"].values
        found = in_decibels(*found) if about.get("scale") == "dB" else found
        how = about.get("scale", "linear"), about.get("better", "higher"), _rivals(results)
        columns = [_column(*one, *how) for one in zip(*found, strict=True)]
        group = [escaped(setting_of(name).text(value)) for name, value in zip(groups, values, strict=True)]
        rows += [[*group, *cells] for cells in zip(labels, *columns, strict=True)]
    points, label = results[across].values, setting_of(across).label
    factor, unit = scaled_unit(float(abs(points[np.isfinite(points)]).max()), setting_of(across).unit)
    setting = f"{label} ({unit})" if unit else label
    left = [*(setting_of(name).label for name in groups), "Scheme"]
    setting = setting if setting[:2].isupper() else setting[0].lower() + setting[1:]
    title = f"{title_of(measure)} against {setting}"
    header = [
        " & " * len(left) + rf"\multicolumn{{{len(points)}}}{{c}}{{{escaped(title)}}}",
        " & ".join([*map(escaped, left), *(f"${point / factor:g}$".replace("inf", r"\infty") for point in points)]),
    ]
    return _tabular(header, rows, len(left), notes, results)
