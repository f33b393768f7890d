"""A study's means, as rows and as a table."""

import itertools
import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from jaxhbf.io.quantities import show
from jaxhbf.study.results.dataset import OF_THE_RATE
from jaxhbf.study.results.statistics import (
    STARVED,
    compare,
    known_power,
    measures_in,
    occupied_summary,
    scheme_names,
    served_summary,
    starved_share,
    starved_users,
    succeeded,
    summarize,
    swept_settings,
)
from jaxhbf.study.results.text import Table, in_decibels, interval
from jaxhbf.study.scenario.settings import SETTINGS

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
    return show(float(f"{row[name]:.2g}"), "s") if name == "seconds" else f"{row[name]:.{int(name.endswith('power'))}f}"


def check_notes(results: xr.Dataset) -> Iterator[str]:
    """A line for each scheme whose designs were moved to fit, or could not be built."""
    for name, moved in results["moved"].groupby("scheme") if "moved" in results else ():
        if count := int((moved > 0).sum()):
            yield f"{name}: {count} of {moved.size} designs were projected, by up to {float(moved.max()):.2%}."
    for name, flags in results["unbuildable"].groupby("scheme") if "unbuildable" in results else ():
        if count := int(flags.sum()):
            yield f"{name}: {count} of {flags.size} designs are too ill-conditioned to build."


def goal_notes(results: xr.Dataset) -> Iterator[str]:
    """A line for the schemes that were not designed for the study's objective or power limit."""
    notes = json.loads(results.attrs.get("other_goals", "{}"))
    for instead in dict.fromkeys(notes.values()):
        if names := [name for name in scheme_names(results) if notes.get(name) == instead]:
            yield f"{names[0]} {instead}." if len(names) == 1 else f"Each of {', '.join(names)} {instead}."


def sensing_notes(results: xr.Dataset) -> Iterator[str]:
    """A line for each scheme that has not always met the sensing gain."""
    for name in scheme_names(results) if "gain_met" in results else ():
        own = results.sel(scheme=name)
        if count := int((missed := own["gain_met"] == 0).sum()):
            reached = own["reached_gain"].where(missed)
            span = " to ".join(dict.fromkeys(f"{float(gain):.2f}" for gain in (reached.min(), reached.max())))
            yield (
                f"{name} does not meet the sensing gain in {count} of {missed.size} designs, where the worst target "
                f"gets {span} dB. Their objective counts as 0."
            )


def _metric_notes(results: xr.Dataset) -> Iterator[str]:
    """Starved users, and values that the means leave out."""
    for name in scheme_names(results):
        own = results.sel(scheme=name)
        if "user_rate" in own and (users := starved_users(own)):
            share = f"{'up to ' if len(users) > 1 or swept_settings(results) else ''}{starved_share(own).max():.0%}"
            who = f"{'users' if len(users) > 1 else 'user'} {', '.join(map(str, users))}"
            yield (
                f"{name} starves {who} (counted from 0): less than "
                f"{STARVED:.0%} of the mean user's rate in {share} of the trials."
            )
        for measure in (one for one in measures_in(results) if "user" not in results[one].dims and one != "gain_met"):
            undefined = ~np.isfinite(own[measure]) & succeeded(own)
            if count := int(undefined.sum()):
                yield (
                    f"{name} has no {measure} for {count} of {undefined.size} designs, which its mean leaves out: it "
                    "is not defined for them, or an earlier release stored them, and --recompute-scheme measures it."
                )


def time_notes(results: xr.Dataset) -> list[str]:
    """What keeps the times from being compared as they stand."""
    about, notes = results["seconds"].attrs if "seconds" in results else {}, []
    if (runs := int(about.get("runs", 1))) > 1:
        notes.append(f"The times are from {runs} different runs, so the machine or its load may differ between them.")
    shown = results["scheme"].values.tolist()
    if names := [name for name in json.loads(about.get("without_digital_stage", "[]")) if name in shown]:
        notes.append(f"The time of {', '.join(names)} leaves out the digital stage, which jaxhbf added.")
    return notes


def table_notes(results: xr.Dataset) -> list[str]:
    """What a reader of the means must know."""
    notes = []
    if blocked := int(results.get("blocked", 0)):
        notes.append(
            f"{blocked} trials are blocked (all zeros). The rate counts them as 0; the served rate leaves them out."
        )
    return [*notes, *goal_notes(results), *check_notes(results), *sensing_notes(results), *_metric_notes(results)]


def about_means(results: xr.Dataset) -> list[str]:
    """The last note of a table."""
    trials = results.sizes["trial"]
    return [f"Means of {trials} trials, with 95% confidence intervals."] if trials > 1 else []


def summary_table(results: xr.Dataset) -> Table:
    """A row for each point and scheme: the power, the means with their 95% intervals, and the time of a design."""
    scheme_names(results)
    swept, rows = swept_settings(results), summary_rows(results)
    measures = sorted(measures_in(results), key=lambda name: name not in OF_THE_RATE)
    without = {"served_rate": "blocked", "occupied_rate": "empty_subcarriers"}
    measures[1:1] = [name for name, left_out in without.items() if rows[0].get(left_out)]
    titles = {"power": "power\n(W)"} | {name: _heading(results[name]) for name in measures}
    titles |= {"seconds": "time per\ndesign"} if "seconds" in results else {}
    if "rx_architecture" in results.coords:
        titles = {"tx_power": "tx power\n(W)", "rx_power": "rx power\n(W)"} | titles
    titles |= {"failed": "failed"} if any(row["failed"] for row in rows) else {}
    cells = [
        [
            *(show(row[name], SETTINGS[name].unit) for name in swept),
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
