"""A benchmark's answer: every scheme's rate, and where yours stand."""

import json
import math
from dataclasses import dataclass
from typing import Any

import xarray as xr

from jaxhbf.io.quantities import show
from jaxhbf.study.results.statistics import compare, summarize
from jaxhbf.study.results.table import check_notes, time_notes
from jaxhbf.study.results.text import Table, interval


def _number(value: xr.DataArray) -> float | None:
    return None if math.isnan(value.item()) else value.item()


def _cell(mean: float | None, margin: float | None, scale: float = 1) -> str:
    return interval(*(math.nan if part is None else scale * part for part in (mean, margin)))


def _rows(results: xr.Dataset, yours: list[str], timed: bool) -> list[dict[str, Any]]:
    """Best first. The first scheme of `results` is the digital optimum."""
    names, records = results["scheme"].values.tolist(), json.loads(results.attrs["schemes"])
    means, shares = summarize(results), compare(results, names[0])
    paired = {name: compare(results, name) for name in yours}
    rows = []
    for name in names:
        mean, share = means.sel(scheme=name), shares.sel(scheme=name)
        seconds = results["seconds"].sel(scheme=name).item() if "seconds" in results else 0
        own_class = results["own_hardware"].sel(scheme=name).item()
        against = {own: found.sel(scheme=name) for own, found in paired.items() if own != name}
        rows.append(
            {
                "scheme": name,
                "yours": name in yours,
                "hardware": records[name]["architecture"] | ({"class": own_class} if own_class else {}),
                "rate": _number(mean["mean"]),
                "rate_ci95": _number(mean["margin"]),
                "share": _number(share["ratio"]),
                "share_ci95": _number(share["ratio_margin"]),
                "share_of_bound": _number(mean["mean"] / results["bound"].sel(scheme=name).mean())
                if "bound" in results
                else None,
                "seconds": seconds if seconds and (timed or name in yours) else None,
                "failed": int(mean["failed"]),
                "leads": {
                    own: {"mean": _number(0 - found["difference"]), "ci95": _number(found["difference_margin"])}
                    for own, found in against.items()
                },
            }
        )

    def merit(row: dict[str, Any]) -> float:
        """A failed design counts as no rate here, so that failing on hard channels earns no place."""
        return (row["rate"] or 0) * (1 - row["failed"] / results.sizes["trial"])

    for row in rows:
        rivals = [other for other in rows if other["hardware"] == row["hardware"]]
        row |= {"rank": 1 + sum(merit(other) > merit(row) for other in rivals), "of": len(rivals)}
    return sorted(rows, key=merit, reverse=True)


def _verdict(row: dict[str, Any], rows: list[dict[str, Any]]) -> str:
    name, rivals = row["scheme"], [one for one in rows if one is not row and one["hardware"] == row["hardware"]]
    leads = {one["scheme"]: one["leads"][name] for one in rivals}
    tied = [other for other, lead in leads.items() if lead["ci95"] is not None and abs(lead["mean"]) <= lead["ci95"]]
    return (
        f"{name} ranks {row['rank']} of {row['of']} on its hardware, with "
        f"{_cell(row['share'], row['share_ci95'], 100)}% of the digital rate."
        + f" These trials cannot tell it from {', '.join(tied)}."
        * bool(tied)
    )


@dataclass(frozen=True)
class Ranking:
    """What `benchmark` found.

    Attributes:
        summary: What `--json` prints: `suite`, `version`, `trials`, `citation`, the baselines' `release`,
            `recomputed`, `channels_match` and `rows`, best first. A row has `scheme`, `yours`, `hardware`, `rate`,
            `share` of the digital rate (each with a `_ci95`), its `share_of_bound`, its `rank` `of` those on that
            hardware, `seconds` or `None`, `failed`, and `leads`: the paired difference by which each of your schemes
            leads it, as `mean` and `ci95`.
        results: Every trial, as `run` gives it, with each scheme's `bound`, each channel's `fingerprint` and any
            `own_hardware`'s class.
    """

    summary: dict[str, Any]
    results: xr.Dataset

    @staticmethod
    def of(results: xr.Dataset, yours: list[str], about: dict[str, Any], *, own_hardware: bool = False) -> "Ranking":
        """From the results, and the summary's other entries. With `own_hardware`, other hardware has no rows."""
        rows = _rows(results, yours, about["recomputed"])
        kept = [row["hardware"] for row in rows if row["yours"] or not own_hardware]
        return Ranking(about | {"rows": [row for row in rows if row["hardware"] in kept]}, results)

    def _repr_html_(self) -> str:
        """A notebook shows its table."""
        return self.table._repr_html_()

    @property
    def table(self) -> Table:
        """The rows as text, with the verdict and what to cite."""
        rows, timed = self.summary["rows"], self.summary["recomputed"]
        yours, failed = [row for row in rows if row["yours"]], any(row["failed"] for row in rows)
        header = ["scheme", "rank on its\nhardware", "rate\n(bit/s/Hz)", "share of\ndigital (%)"]
        header += ["your lead\n(bit/s/Hz)"] if len(yours) == 1 else [f"lead of\n{row['scheme']}" for row in yours]
        header += ["share of\nbound (%)"] + ["time per\ndesign"] * timed + ["failed"] * failed

        def seconds(row: dict[str, Any]) -> str:
            return show(float(f"{row['seconds']:.2g}"), "s") if row["seconds"] else "-"

        cells = [
            [
                row["scheme"] + " *" * row["yours"],
                f"{row['rank']} of {row['of']}",
                _cell(row["rate"], row["rate_ci95"]),
                _cell(row["share"], row["share_ci95"], 100),
                *("" if own is row else _cell(*row["leads"][own["scheme"]].values()) for own in yours),
                f"{100 * row['share_of_bound']:.1f}" if row.get("share_of_bound") else "-",
                *[seconds(row)] * timed,
                *[str(row["failed"])] * failed,
            ]
            for row in rows
        ]
        notes = [f"* {_verdict(row, rows)}" + f" A design took {seconds(row)}." * (not timed) for row in yours]
        notes += [*check_notes(self.results), *time_notes(self.results)]
        notes += ["The means leave failed designs out, and the ranks count them as no rate."] * failed
        notes += ["Intervals are 95%. Shares and leads are paired."] * (self.summary["trials"] > 1)
        return Table(header, cells, 1, [*notes, self.summary["citation"]])
