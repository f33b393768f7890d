"""A study's table for a paper."""

import itertools
import math

import numpy as np
import xarray as xr

from jaxhbf.io.quantities import scaled_unit
from jaxhbf.numerics.errors import InputError
from jaxhbf.study.results.statistics import scheme_names, summarize, swept_settings
from jaxhbf.study.results.table import about_means, summary_table, table_notes, title_of
from jaxhbf.study.results.text import as_latex, escaped, in_decibels, tabular
from jaxhbf.study.scenario.settings import SETTINGS

DIGITS = 3
"""The significant digits of a column's largest mean."""


def _column(means: np.ndarray, margins: np.ndarray, scale: str, better: str) -> list[str]:
    """The schemes' cells at one point, with one precision, and the best in bold."""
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
    best = number({"higher": max, "lower": min}[better](known)) if better and len(known) > 1 else None

    def cell(mean: float, margin: float) -> str:
        if not math.isfinite(mean):
            return "--"
        text = rf"\mathbf{{{number(mean)}}}" if number(mean) == best else number(mean)
        return f"${text}$" if scientific or math.isnan(margin) else rf"${text} \pm {number(margin)}$"

    return list(map(cell, means.tolist(), margins.tolist()))


def latex_table(results: xr.Dataset, variable: str = "rate") -> str:
    """A LaTeX `tabular` that needs no package. A study's folder has it as `results.tex`.

    For a sweep it shows `variable`, with the schemes as rows and the points as columns, one precision in each column,
    and the best in bold. If several settings are swept, the longest gives the columns, and the others groups of rows.
    Without a sweep it is `summary_table`.
    """
    names, swept, summary = scheme_names(results), swept_settings(results), summarize(results, variable)
    if not swept:
        return as_latex(summary_table(results))
    if "user" in summary["mean"].dims:
        raise InputError(f"{variable} has a value for each user: choose one, as in results.sel(user=0).")
    across = max(swept, key=lambda name: results.sizes[name])
    groups, about, rows = [name for name in swept if name != across], results[variable].attrs, []
    for values in itertools.product(*(results[name].values.tolist() for name in groups)):
        part = summary.sel(dict(zip(groups, values, strict=True))).transpose(across, "scheme")
        found = part["mean"].values, part["margin"].values
        found = in_decibels(*found) if about.get("scale") == "dB" else found
        columns = [
            _column(*one, about.get("scale", "linear"), about.get("better", "higher"))
            for one in zip(*found, strict=True)
        ]
        group = [SETTINGS[name].text(value) for name, value in zip(groups, values, strict=True)]
        rows += [[*map(escaped, [*group, name]), *cells] for name, *cells in zip(names, *columns, strict=True)]
    points = results[across].values
    factor, unit = scaled_unit(float(abs(points[np.isfinite(points)]).max()), SETTINGS[across].unit)
    setting = f"{SETTINGS[across].label} ({unit})" if unit else SETTINGS[across].label
    left = [*(SETTINGS[name].label for name in groups), "Scheme"]
    setting = setting if setting[:2].isupper() else setting[0].lower() + setting[1:]
    title = f"{title_of(results[variable])} against {setting}"
    header = [
        " & " * len(left) + rf"\multicolumn{{{len(points)}}}{{c}}{{{escaped(title)}}}",
        " & ".join([*map(escaped, left), *(f"${point / factor:g}$".replace("inf", r"\infty") for point in points)]),
    ]
    notes = table_notes(results) + about_means(results)
    if failed := int(summary["failed"].sum()):
        notes.insert(0, f"The means leave out {failed} failed designs.")
    return tabular(header, rows, len(left), notes)
