"""A study's summary as a table of text, for a terminal and for LaTeX."""

import math
from typing import Any, NamedTuple

import xarray as xr

from jaxhbf.io.quantities import show
from jaxhbf.study.results.dataset import MEASURES, summary_rows, swept_settings
from jaxhbf.study.results.statistics import scheme_names
from jaxhbf.study.scenario.settings import SETTINGS

LATEX_MARK = "% Written by jaxhbf, which replaces it at each run. Delete this line to keep your changes."
_ESCAPES = str.maketrans(
    {
        **{mark: f"\\{mark}" for mark in "&%$#_{}"},
        **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "\u00b1": r"$\pm$"},
        **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}"},
        "\n": " ",
    }
)


class Table(NamedTuple):
    """Cells of text. The columns after the first `text_columns` hold numbers, and `notes` go below."""

    header: list[str]
    rows: list[list[str]]
    text_columns: int
    notes: list[str]


def interval(mean: float, margin: float) -> str:
    """A mean with the half width of its interval, as far as they are defined."""
    if math.isnan(mean):
        return "-"
    return f"{mean:#.4g}".rstrip(".") + ("" if math.isnan(margin) else f" \u00b1 {float(f'{margin:.2g}'):g}")


def _cell(row: dict[str, Any], name: str) -> str:
    if f"{name}_ci95" in row:
        return interval(row[name], row[f"{name}_ci95"])
    if math.isnan(row[name]):
        return "-"
    return show(float(f"{row[name]:.2g}"), "s") if name == "seconds" else f"{row[name]:.{int(name.endswith('power'))}f}"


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
    for name, moved in results["moved"].groupby("scheme") if "moved" in results else ():
        if count := int((moved > 0).sum()):
            notes.append(f"{name}: {count} of {moved.size} designs were projected, by up to {float(moved.max()):.2%}.")
    if results.sizes["trial"] > 1:
        notes.append(f"Means of {results.sizes['trial']} trials, with 95% confidence intervals.")
    return Table([*swept, "scheme", *titles.values()], cells, len(swept) + 1, notes)


def as_latex(table: Table) -> str:
    """A `tabular` that needs no package, with all text escaped."""
    header, *rows = (
        " & ".join(cell.translate(_ESCAPES) for cell in row) + r" \\" for row in (table.header, *table.rows)
    )
    columns = ("l" * table.text_columns).ljust(len(table.header), "r")
    notes = [
        rf"\multicolumn{{{len(columns)}}}{{l}}{{\footnotesize {note.translate(_ESCAPES)}}} \\" for note in table.notes
    ]
    lines = [
        rf"\begin{{tabular}}{{{columns}}}",
        r"\hline",
        header,
        r"\hline",
        *rows,
        r"\hline",
        *notes,
        r"\end{tabular}",
    ]
    return "\n".join([LATEX_MARK, *lines, ""])


def latex_table(results: xr.Dataset) -> str:
    """`summary_table` as a LaTeX `tabular`. A study's folder has it as `results.tex`."""
    return as_latex(summary_table(results))
