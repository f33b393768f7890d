"""A study's results: the dataset, and the files that it is written to."""

import csv
import importlib.metadata
import itertools
import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxhbf.hardware.architecture import Architecture
from jaxhbf.hardware.design import Status
from jaxhbf.hardware.power import DEVICE_NAMES
from jaxhbf.io.designs import save_arrays
from jaxhbf.io.files import atomic, existing, reading, require_version
from jaxhbf.study.case import describe_module, fixed_settings
from jaxhbf.study.plan import Plan
from jaxhbf.study.scenario import Scenario
from jaxhbf.study.settings import SETTINGS
from jaxhbf.study.source import Source
from jaxhbf.study.statistics import compare, summarise

FORMAT_VERSION = 1
MEASURES = {
    "rate": ("Rate", "bit/s/Hz"),
    "energy_efficiency": ("Energy efficiency", "bit/s/Hz/W"),
    "throughput": ("Throughput", "Gbit/s"),
    "bits_per_joule": ("Energy efficiency", "Gbit/J"),
}
_PACKAGES = ("jaxhbf", "jax", "jaxlib", "equinox", "optax", "numpy")


def swept_settings(results: xr.Dataset) -> list[str]:
    """The names of the dimensions that are settings."""
    return [str(name) for name in results["rate"].dims if name not in ("scheme", "trial")]


def build_dataset(scenario: Scenario, source: Source, plan: Plan) -> xr.Dataset:
    """Every trial's result, with units and with what is needed to repeat the study."""
    swept = scenario.swept
    shape, dims = (len(scenario.schemes), *map(len, swept.values())), ("scheme", *swept)
    curves, watts, bandwidths = zip(*plan.cells, strict=True)

    def grid(values: Any, inner: str | None = None) -> xr.DataArray:
        if inner is None:
            return xr.DataArray(np.reshape(values, shape), dims=dims)
        return xr.DataArray(np.reshape(values, (*shape, -1)), dims=(*dims, inner)).transpose("scheme", inner, ...)

    rate = grid([curve.rates for curve in curves], "trial")
    by_device = grid([[cell.get(name, 0.0) for name in DEVICE_NAMES] for cell in watts], "device")
    power = by_device.sum("device")
    measures = {"rate": rate, "energy_efficiency": rate / power}
    if None not in bandwidths:
        measures["throughput"] = rate * grid(bandwidths) / 1e9
        measures["bits_per_joule"] = measures["throughput"] / power
    downlink = next(iter(plan.curves)).users is not None
    variables = {
        name: data.assign_attrs(long_name=MEASURES[name][0], units=MEASURES[name][1]) for name, data in measures.items()
    }
    if downlink:
        variables["rate"].attrs["long_name"] = "Sum rate" if scenario.weights is None else "Weighted sum rate"
    codes = {
        "flag_values": np.array(list(Status), np.int8),
        "flag_meanings": " ".join(code.name.lower() for code in Status),
    }
    variables["status"] = grid([curve.statuses for curve in curves], "trial").assign_attrs(codes)
    variables |= {"power": power.assign_attrs(units="W"), "device_power": by_device.assign_attrs(units="W")}
    coordinates = {
        "scheme": [scheme.name for scheme in scenario.schemes],
        "architecture": ("scheme", [scheme.hardware_name for scheme in scenario.schemes]),
        "method": ("scheme", [scheme.method for scheme in scenario.schemes]),
        "trial": np.arange(plan.trials),
        "device": list(DEVICE_NAMES),
        **{
            name: (name, list(values), {"long_name": SETTINGS[name].label, "units": SETTINGS[name].unit})
            for name, values in swept.items()
        },
    }
    if source.receivers is not None and not downlink:
        coordinates["receiver"] = (
            "trial",
            source.receivers[source.rows(scenario.seed, np.arange(plan.trials), None)],
        )
    attributes = {
        "format_version": FORMAT_VERSION,
        "scenario": json.dumps(
            scenario.to_dict(),
            default=lambda v: describe_module(v) if isinstance(v, Architecture) else str(v),
        ),
        "settings": json.dumps(fixed_settings(scenario, source)),
        "channel": source.description or "Random paths.",
        "versions": json.dumps({name: importlib.metadata.version(name) for name in _PACKAGES}),
    }
    return xr.Dataset(variables, coordinates, attributes)


def summary_rows(results: xr.Dataset) -> list[dict[str, Any]]:
    """One row for each point and scheme. What too few trials leave undefined is NaN."""
    swept, columns = swept_settings(results), {}
    for name in (name for name in MEASURES if name in results):
        summary = summarise(results, name)
        columns |= {name: summary["mean"], f"{name}_ci95": summary["margin"]}
    paired = compare(results, str(results["scheme"].values[0]))
    columns |= {"power": results["power"], "rate_difference": paired["difference"]}
    columns |= {"rate_difference_ci95": paired["difference_margin"], "failed": summarise(results)["failed"]}
    flat = {name: data.transpose(*swept, "scheme").values.ravel().tolist() for name, data in columns.items()}
    places = itertools.product(*(results[name].values.tolist() for name in (*swept, "scheme")))
    return [
        {"scheme": place[-1], **dict(zip(swept, place, strict=False))}
        | {name: values[index] for name, values in flat.items()}
        | {"trials": results.sizes["trial"]}
        for index, place in enumerate(places)
    ]


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        # A spreadsheet would run such a label as a formula.
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    return "" if math.isnan(value) else f"{value:.10g}"


def save_results(results: xr.Dataset, folder: Path) -> None:
    """Write `results.nc`, `results.csv` and `results.mat`."""
    with atomic(folder / "results.nc") as scratch:
        # In memory first: HDF5 does not recover from a full disk.
        scratch.write_bytes(
            results.to_netcdf(engine="h5netcdf", encoding={name: {"_FillValue": None} for name in results.data_vars})
        )
    rows = summary_rows(results)
    with (
        atomic(folder / "results.csv") as scratch,
        scratch.open("w", newline="", encoding="utf-8-sig") as file,
    ):
        csv.writer(file).writerows([rows[0].keys(), *(map(_cell, row.values()) for row in rows)])
    arrays = {
        str(name): data.values.astype(object if data.dtype.kind in "UO" else float)
        for name, data in results.variables.items()
    }
    arrays["axes"] = {str(name): ",".join(map(str, data.dims)) for name, data in results.data_vars.items()}  # pyright: ignore
    save_arrays(folder / "results.mat", arrays | results.attrs, matlab=True)


def load_results(path: str | os.PathLike) -> xr.Dataset:
    """The results in a study's folder, or in a `results.nc`."""
    path = existing(Path(path) / "results.nc" if Path(path).is_dir() else path)
    with reading(path, "a study's results"):
        results = xr.load_dataset(path, engine="h5netcdf", decode_timedelta=False)
        require_version(path, int(results.attrs["format_version"]), FORMAT_VERSION)
    return results
