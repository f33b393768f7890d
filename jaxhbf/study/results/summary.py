"""A study's means, as rows."""

import itertools
from typing import Any

import xarray as xr

from jaxhbf.study.results.dataset import OF_THE_RATE
from jaxhbf.study.results.statistics import (
    compare,
    known_power,
    measures_in,
    occupied_summary,
    served_summary,
    summarize,
    swept_settings,
)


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
