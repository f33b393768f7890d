"""A study's summary as a table."""

import math
from typing import Any

import xarray as xr

from jaxhbf.io.quantities import show
from jaxhbf.study.results.dataset import MEASURES, summary_rows, swept_settings
from jaxhbf.study.results.statistics import scheme_names
from jaxhbf.study.results.text import Table, as_latex, interval
from jaxhbf.study.scenario.settings import SETTINGS


def _cell(row: dict[str, Any], name: str) -> str:
    if f"{name}_ci95" in row:
        return interval(row[name], row[f"{name}_ci95"])
    if math.isnan(row[name]):
        return "-"
    return show(float(f"{row[name]:.2g}"), "s") if name == "seconds" else f"{row[name]:.{int(name.endswith('power'))}f}"


def projection_notes(results: xr.Dataset) -> list[str]:
    """A line for each scheme whose designs were moved to fit."""
    return [
        f"{name}: {count} of {moved.size} designs were projected, by up to {float(moved.max()):.2%}."
        for name, moved in (results["moved"].groupby("scheme") if "moved" in results else ())
        if (count := int((moved > 0).sum()))
    ]


def summary_table(results: xr.Dataset) -> Table:
    """A row for each point and scheme: the power, the means with their 95% intervals, and the time of a design."""
    scheme_names(results)
    swept, rows = swept_settings(results), summary_rows(results)
    measures = [name for name in MEASURES if name in results]
    measures[1:1] = ["served_rate"] * bool(blocked := rows[0].get("blocked"))
    titles = {
        name: f"{results[name].attrs['long_name'].lower()}\n({results[name].attrs['units']})" for name in measures
    }
    titles = {"power": "power\n(W)"} | titles | ({"seconds": "time per\ndesign"} if "seconds" in results else {})
    if "rx_architecture" in results.coords:
        titles = {"tx_power": "tx power\n(W)", "rx_power": "rx power\n(W)"} | titles
    titles |= {"failed": "failed"} if any(row["failed"] for row in rows) else {}
    cells = [
        [
            *(show(row[name], SETTINGS[name].unit) for name in swept),
            row["scheme"],
            *(_cell(row, name) for name in titles),
        ]
        for row in rows
    ]
    notes = [f"{blocked} trials are blocked (all zeros). The rate counts them as 0; the served rate leaves them out."]
    notes *= bool(blocked)
    notes += projection_notes(results)
    if results.sizes["trial"] > 1:
        notes.append(f"Means of {results.sizes['trial']} trials, with 95% confidence intervals.")
    return Table([*swept, "scheme", *titles.values()], cells, len(swept) + 1, notes)


def latex_table(results: xr.Dataset) -> str:
    """`summary_table` as a LaTeX `tabular`. A study's folder has it as `results.tex`."""
    return as_latex(summary_table(results))
