"""A benchmark's answer, as data, as a table and as a plot: every scheme's rate, and where yours stand."""

import json
import math
import textwrap
from dataclasses import dataclass
from functools import partial
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxhbf.io.quantities import show
from jaxhbf.study.plots import fonts
from jaxhbf.study.plots.looks import COLOURS, OWN_COLOURS
from jaxhbf.study.plots.style import canvas, wrapped
from jaxhbf.study.results.dataset import TIMES
from jaxhbf.study.results.notes import check_notes, time_notes
from jaxhbf.study.results.statistics import compare, summarize
from jaxhbf.study.results.text import Table, in_decibels, interval


def _number(value: xr.DataArray) -> float | None:
    return None if math.isnan(value.item()) else value.item()


def _known(*numbers: float | None) -> list[float]:
    return [math.nan if number is None else number for number in numbers]


def _cell(mean: float | None, margin: float | None, scale: float = 1) -> str:
    return interval(*(scale * part for part in _known(mean, margin)))


def _in_words(data: xr.DataArray) -> str:
    """A measure's name within a sentence."""
    name = str(data.name if data.name in ("rate", "objective") else data.attrs["long_name"])
    return name if name.isupper() else name.lower()


def _heading(data: xr.DataArray) -> str:
    units = "dB" if data.attrs.get("scale") == "dB" else data.attrs["units"]
    return f"{_in_words(data)}\n({units})" if units else _in_words(data)


def _measure_cell(data: xr.DataArray, row: dict[str, Any]) -> str:
    found = _measures_of(row)[data.name]
    mean, margin = _known(found["mean"], found["ci95"])
    return interval(*in_decibels(mean, margin)) if data.attrs.get("scale") == "dB" else interval(mean, margin)


def _measures_of(row: dict[str, Any]) -> dict[Any, dict[str, Any]]:
    """The rows of release 0.2 have the rate alone."""
    return row.get("measures", {"rate": {"mean": row["rate"], "ci95": row["rate_ci95"]}})


def _merit(results: xr.Dataset, measure: str, row: dict[str, Any]) -> float:
    """Higher is better. A failed design counts as the worst, so that failing on hard channels earns no place."""
    mean = row["measures"][measure]["mean"]
    if results[measure].attrs.get("better") == "lower":
        return -math.inf if mean is None or row["failed"] else -mean
    return (mean or 0) * (1 - row["failed"] / results.sizes["trial"])


def _rows(results: xr.Dataset, measures: list[str], yours: list[str], timed: bool) -> list[dict[str, Any]]:
    """Best first, by the first of the measures. The first scheme of `results` is the best one on a digital array."""
    names, records = results["scheme"].values.tolist(), json.loads(results.attrs["schemes"])
    means, shares = summarize(results), compare(results, names[0], measures[0])
    summaries = {measure: summarize(results, measure) for measure in measures}
    paired = {name: compare(results, name, measures[0]) for name in yours}
    rows = []
    for name in names:
        mean, share = means.sel(scheme=name), shares.sel(scheme=name)
        times = {key: results[key].sel(scheme=name).item() for key in TIMES if key in results}
        times = {"seconds": None} | {
            key: one if one > 0 and (timed or name in yours) else None for key, one in times.items()
        }
        own_class = results["own_hardware"].sel(scheme=name).item()
        against = {own: found.sel(scheme=name) for own, found in paired.items() if own != name}
        rows.append(
            {
                "scheme": name,
                "yours": name in yours,
                "hardware": records[name]["architecture"] | ({"class": own_class} if own_class else {}),
                "rate": _number(mean["mean"]),
                "rate_ci95": _number(mean["margin"]),
                "measures": {
                    measure: {
                        "mean": _number(one["mean"].sel(scheme=name)),
                        "ci95": _number(one["margin"].sel(scheme=name)),
                    }
                    for measure, one in summaries.items()
                },
                "share": _number(share["ratio"]),
                "share_ci95": _number(share["ratio_margin"]),
                "share_of_bound": _number(mean["mean"] / results["bound"].sel(scheme=name).mean())
                if "bound" in results
                else None,
                **times,
                "failed": int(mean["failed"]),
                "leads": {
                    own: {"mean": _number(0 - found["difference"]), "ci95": _number(found["difference_margin"])}
                    for own, found in against.items()
                },
            }
        )
    for row in rows:
        rivals = [other for other in rows if other["hardware"] == row["hardware"]]
        for measure, found in row["measures"].items():
            found["rank"] = 1 + sum(_merit(results, measure, other) > _merit(results, measure, row) for other in rivals)
        row |= {"rank": row["measures"][measures[0]]["rank"], "of": len(rivals)}
    return sorted(rows, key=partial(_merit, results, measures[0]), reverse=True)


def _seconds(row: dict[str, Any], key: str = "seconds") -> str:
    return show(float(f"{row[key]:.2g}"), "s") if row.get(key) else "-"


def _verdict(results: xr.Dataset, row: dict[str, Any], rows: list[dict[str, Any]], *, with_time: bool) -> str:
    ranked_by, *others = (results[measure] for measure in _measures_of(row))
    name, rivals = row["scheme"], [one for one in rows if one is not row and one["hardware"] == row["hardware"]]
    leads = {one["scheme"]: one["leads"][name] for one in rivals}
    tied = [other for other, lead in leads.items() if lead["ci95"] is not None and abs(lead["mean"]) <= lead["ci95"]]
    share = f"{_cell(row['share'], row['share_ci95'], 100)}% of the digital {_in_words(ranked_by)}"
    sentences = [f"{name} ranks {row['rank']} of {row['of']} on its hardware, with {share}."]
    if tied:
        sentences.append(f"Its difference from {', '.join(tied)} is not statistically significant.")
    sentences += [f"By {_in_words(data)} it ranks {row['measures'][data.name]['rank']}." for data in others]
    estimate = f", and an estimate {_seconds(row, 'estimator_seconds')}" if row.get("estimator_seconds") else ""
    return " ".join([*sentences, f"A design took {_seconds(row)}{estimate}."] if with_time else sentences)


@dataclass(frozen=True)
class Ranking:
    """What `benchmark` found.

    Attributes:
        summary: What `--json` prints: `suite`, `version`, `trials`, `citation`, the baselines' `release`,
            `recomputed`, `channels_match`, `measures` and `rows`, best first. The first of the `measures` decides the
            order: the rate in most suites. A row has `scheme`, `yours`, `hardware`, `rate`, and its `share` of a
            digital array's first measure (each with a `_ci95`). It has its rate's `share_of_bound`, its `rank` `of`
            those on that hardware, `seconds` or `None`, with pilots `estimator_seconds`, and `failed`. Its `measures`
            has the `mean`, `ci95` and `rank` of each.
            Its `leads` has the paired difference by which each of your schemes leads it, as `mean` and `ci95`.
        results: Every trial, as `run` gives it, with each scheme's `bound`, each channel's `fingerprint` and any
            `own_hardware`'s class.
    """

    summary: dict[str, Any]
    results: xr.Dataset

    @staticmethod
    def of(results: xr.Dataset, yours: list[str], about: dict[str, Any], *, own_hardware: bool = False) -> "Ranking":
        """From the results, and the summary's other entries. With `own_hardware`, other hardware has no rows."""
        rows = _rows(results, about.get("measures", ["rate"]), yours, about["recomputed"])
        kept = [row["hardware"] for row in rows if row["yours"] or not own_hardware]
        return Ranking(about | {"rows": [row for row in rows if row["hardware"] in kept]}, results)

    def _repr_html_(self) -> str:
        """A notebook shows its table."""
        return self.table._repr_html_()

    @property
    def measure(self) -> str:
        """What the schemes are ranked by, in words."""
        return _in_words(self._measures[0])

    @property
    def _measures(self) -> list[xr.DataArray]:
        return [self.results[name] for name in self.summary.get("measures", ["rate"])]

    @property
    def table(self) -> Table:
        """The rows as text, with the verdict and what to cite."""
        rows, timed, measures = self.summary["rows"], self.summary["recomputed"], self._measures
        yours, units = [row for row in rows if row["yours"]], _heading(measures[0]).removeprefix(self.measure)
        columns = [
            ("scheme", [f"{row['scheme']} *" if row["yours"] else row["scheme"] for row in rows]),
            ("rank on its\nhardware", [f"{row['rank']} of {row['of']}" for row in rows]),
            *((_heading(data), [_measure_cell(data, row) for row in rows]) for data in measures),
            ("share of\ndigital (%)", [_cell(row["share"], row["share_ci95"], 100) for row in rows]),
        ]
        for own in yours:
            leads = ["" if own is row else _cell(*row["leads"][own["scheme"]].values()) for row in rows]
            columns.append((f"your lead{units}" if len(yours) == 1 else f"lead of\n{own['scheme']}", leads))
        if measures[0].name == "rate":
            shares = (row.get("share_of_bound") for row in rows)
            columns.append(("share of\nbound (%)", [f"{100 * share:.1f}" if share else "-" for share in shares]))
        if timed:
            columns.append(("time per\ndesign", [_seconds(row) for row in rows]))
        if timed and "estimator_seconds" in self.results:
            columns.append(("time per\nestimate", [_seconds(row, "estimator_seconds") for row in rows]))
        notes = [f"* {_verdict(self.results, row, rows, with_time=not timed)}" for row in yours]
        notes += [*check_notes(self.results), *time_notes(self.results)]
        if any(row["failed"] for row in rows):
            columns.append(("failed", [str(row["failed"]) for row in rows]))
            notes.append("The means leave failed designs out, and the ranks count them as no rate.")
        if self.summary["trials"] > 1:
            notes.append("Intervals are 95%. Shares and leads are paired.")
        header, cells = zip(*columns, strict=True)
        return Table(list(header), list(map(list, zip(*cells, strict=True))), 1, [*notes, self.summary["citation"]])


def plot_ranking(summary: dict[str, Any], measure: str, style: str | None = None) -> Axes:
    """Each scheme's share of a digital array's `measure`, with its 95% interval. Yours are marked."""
    rows = [row for row in summary["rows"] if row["share"] is not None]
    with canvas(None, style) as page:
        ax, text_size = page.ax, matplotlib.rcParams["legend.fontsize"]
        labels = [wrapped(row["scheme"].replace("estimator = ", ""), 38 if page.inside else 60) for row in rows]
        lines = np.array([1 + label.count("\n") for label in labels])
        places = lines.cumsum() - (lines + 1) / 2
        ax.get_figure(root=True).set_figheight(1.3 + 0.17 * lines.sum())  # pyright: ignore
        for place, row in zip(places, rows, strict=True):
            colour = OWN_COLOURS[0] if row["yours"] else COLOURS.get(row["hardware"]["name"], OWN_COLOURS[1])
            share, margin = 100 * row["share"], 100 * (row["share_ci95"] or 0)
            marker, size = ("*", 10) if row["yours"] else ("o", 4)
            ax.errorbar(share, place, xerr=margin, color=colour, linewidth=1, marker=marker, markersize=size)
            if row["yours"]:
                ax.axvline(share, color=colour, linewidth=0.6, linestyle=":")
        ax.set_yticks(places, labels, parse_math=False, fontsize=text_size)
        for label, row in zip(ax.get_yticklabels(), rows, strict=True):
            label.set_fontweight("bold" if row["yours"] else "normal")
        fonts.cover(ax.get_yticklabels())
        title = textwrap.fill(f"Share of the digital {measure} (%)", 24 if page.inside else 60)
        ax.set(xlabel=title, ylim=(lines.sum() - 0.3, -0.7))
        ax.figure.suptitle(textwrap.fill(summary["citation"], 60 if page.inside else 90), fontsize=text_size)
    return ax
