"""A study's means, as rows and as a table."""

import itertools
import math
from typing import Any

import xarray as xr

from jaxhbf.io.quantities import show
from jaxhbf.study.results.dataset import OF_THE_RATE, TIMES
from jaxhbf.study.results.notes import about_means, table_notes, time_notes
from jaxhbf.study.results.statistics import (
    compare,
    known_power,
    measures_in,
    occupied_summary,
    scheme_names,
    served_summary,
    summarize,
    swept_settings,
)
from jaxhbf.study.results.text import Table, in_decibels, interval
from jaxhbf.study.scenario.settings import setting_of

MOST_USERS_LISTED = 8


def _means(results: xr.Dataset, name: str) -> dict[str, xr.DataArray]:
    """A measure's mean and margin. One with a user axis has those of the mean user, and then those of each."""
    if "user" not in results[name].dims:
        summary = summarize(results, name)
        return {name: summary["mean"], f"{name}_ci95": summary["margin"]}
    parts = {name: results[name].mean("user")}
    parts |= {f"{name}_{user}": results[name].isel(user=user, drop=True) for user in range(results.sizes["user"])}
    flat = results.assign(parts)
    return {column: data for part in parts for column, data in _means(flat, part).items()}


def summary_rows(results: xr.Dataset) -> list[dict[str, Any]]:
    """One row for each point and scheme. What too few trials leave undefined is NaN."""
    swept, columns, measures = swept_settings(results), {}, measures_in(results)
    # Scripts may read the columns of release 0.2 by their place, so the metrics' come last.
    for name in (name for name in measures if name in OF_THE_RATE):
        columns |= _means(results, name)
    paired = compare(results, str(results["scheme"].values[0]))
    columns |= {"power": known_power(results, "power"), "rate_difference": paired["difference"]}
    columns |= {"rate_difference_ci95": paired["difference_margin"], "failed": summarize(results)["failed"]}
    columns["trials"] = xr.zeros_like(columns["failed"]) + results.sizes["trial"]
    if "seconds" in results:
        columns["seconds"] = results["seconds"].where(results["seconds"] > 0)
    columns |= {name: known_power(results, name) for name in ("tx_power", "rx_power") if name in results}
    if "served" in results.coords:
        mean, margin = served_summary(results)
        blocked = xr.zeros_like(mean, int) + int((results["served"] == 0).sum())
        columns |= {"blocked": blocked, "served_rate": mean, "served_rate_ci95": margin}
    if "occupied_rate" in results:
        mean, margin = occupied_summary(results)
        empty = xr.zeros_like(mean, int) + int(results["empty_subcarriers"])
        columns |= {"empty_subcarriers": empty, "occupied_rate": mean, "occupied_rate_ci95": margin}
    for name in (name for name in measures if name not in OF_THE_RATE):
        columns |= _means(results, name)
    if "estimator_seconds" in results:
        columns["estimator_seconds"] = results["estimator_seconds"].where(results["estimator_seconds"] > 0)
    flat = {name: data.transpose(*swept, "scheme").values.ravel().tolist() for name, data in columns.items()}
    places = itertools.product(*(results[name].values.tolist() for name in (*swept, "scheme")))
    return [
        {"scheme": place[-1], **dict(zip(swept, place, strict=False))}
        | {name: values[index] for name, values in flat.items()}
        for index, place in enumerate(places)
    ]


def title_of(data: xr.DataArray, between: str = " ") -> str:
    """A measure's name with the unit that it is shown in."""
    unit = "dB" if data.attrs.get("scale") == "dB" else data.attrs.get("units", "")
    return f"{data.attrs.get('long_name', data.name)}" + (f"{between}({unit})" if unit else "")


def _heading(data: xr.DataArray) -> str:
    """In lower case, but for an abbreviation or a name."""
    title = title_of(data, "\n")
    keeps_case = title[:2].isupper() or title.startswith(("Jain", str(data.name)))
    return title if keeps_case else title[0].lower() + title[1:]


def _cell(results: xr.Dataset, row: dict[str, Any], name: str) -> str:
    if name in results and "user" in results[name].dims:
        means = [mean for user in range(results.sizes["user"]) if not math.isnan(mean := row[f"{name}_{user}"])]
        if len(means) > MOST_USERS_LISTED:
            return f"{min(means):.3g} to {max(means):.3g}"
        return ", ".join(f"{mean:.3g}" for mean in means) or "-"
    if f"{name}_ci95" in row:
        found = row[name], row[f"{name}_ci95"]
        return interval(*(map(float, in_decibels(*found)) if results[name].attrs.get("scale") == "dB" else found))
    if math.isnan(row[name]):
        return "-"
    return show(float(f"{row[name]:.2g}"), "s") if name in TIMES else f"{row[name]:.{int(name.endswith('power'))}f}"


def column_titles(results: xr.Dataset, rows: list[dict[str, Any]]) -> dict[str, str]:
    """Those of `summary_table` after the scheme, by their keys in the `summary_rows`."""
    measures = sorted(measures_in(results), key=lambda name: name not in OF_THE_RATE)
    without = {"served_rate": "blocked", "occupied_rate": "empty_subcarriers"}
    measures[1:1] = [name for name, left_out in without.items() if rows[0].get(left_out)]
    titles = {"power": "power\n(W)"} | {name: _heading(results[name]) for name in measures}
    titles |= {name: "\n".join(title.lower().rsplit(" ", 1)) for name, title in TIMES.items() if name in results}
    if "rx_architecture" in results.coords:
        titles = {"tx_power": "tx power\n(W)", "rx_power": "rx power\n(W)"} | titles
    return titles | ({"failed": "failed"} if any(row["failed"] for row in rows) else {})


def summary_table(results: xr.Dataset) -> Table:
    """A row for each point and scheme: the power, the means with their 95% intervals, and the times."""
    scheme_names(results)
    swept, rows = swept_settings(results), summary_rows(results)
    titles = column_titles(results, rows)
    cells = [
        [
            *(show(row[name], setting_of(name).unit) for name in swept),
            row["scheme"],
            *(_cell(results, row, name) for name in titles),
        ]
        for row in rows
    ]
    notes = table_notes(results) + time_notes(results) + about_means(results)
    return Table([*swept, "scheme", *titles.values()], cells, len(swept) + 1, notes)


def metric_lines(results: xr.Dataset) -> tuple[str, ...]:
    """The mean of each metric's values in words, for the results of one scheme at one point."""
    (row,), names = summary_rows(results), [name for name in measures_in(results) if name not in OF_THE_RATE]
    return tuple(f"{title_of(results[name])}: {_cell(results, row, name)}" for name in names if name != "user_rate")
