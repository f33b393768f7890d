"""A study's results: the dataset, and its summary."""

import importlib.metadata
import itertools
import json
from collections.abc import Container
from typing import Any

import numpy as np
import xarray as xr

from jaxhbf.hardware.beamformer import Status
from jaxhbf.hardware.power import DEVICE_NAMES
from jaxhbf.study.engine.plan import Plan
from jaxhbf.study.results.statistics import compare, known_power, served_summary, summarize
from jaxhbf.study.scenario.case import Case
from jaxhbf.study.scenario.description import plain_data
from jaxhbf.study.scenario.points import fixed_settings
from jaxhbf.study.scenario.resolve import Setup
from jaxhbf.study.scenario.settings import SETTINGS
from jaxhbf.study.scenario.tables import part_name

FORMAT_VERSION = 1
MEASURES = {
    "rate": ("Rate", "bit/s/Hz"),
    "energy_efficiency": ("Energy efficiency", "bit/s/Hz/W"),
    "throughput": ("Throughput", "Gbit/s"),
    "throughput_per_watt": ("Throughput per watt", "Gbit/J"),
}
_PACKAGES = ("jaxhbf", "jax", "jaxlib", "equinox", "optax", "numpy")


def swept_settings(results: xr.Dataset) -> list[str]:
    """The names of the dimensions that are settings."""
    return [str(name) for name in results["rate"].dims if name not in ("scheme", "trial")]


def measures_of(rate: Any, watts: Any, bandwidth: Any) -> dict[str, Any]:
    """The `MEASURES`. The last two need the bandwidth of a link budget."""
    found = {"rate": rate, "energy_efficiency": rate / watts}
    if bandwidth is None:
        return found
    throughput = rate * bandwidth / 1e9
    return found | {"throughput": throughput, "throughput_per_watt": throughput / watts}


def versions() -> dict[str, str]:
    """Those of the packages that the numbers depend on."""
    return {name: importlib.metadata.version(name) for name in _PACKAGES}


def scheme_record(case: Case, swept: Container[str] = ()) -> dict[str, Any]:
    """A scheme's architecture and method, each with all its settings but the swept ones."""
    return {
        part: {"name": module.name}
        | {name: value for name, value in plain_data(vars(module)).items() if name not in swept}
        for part, module in ((part, getattr(case, part)) for part in ("architecture", "rx_architecture", "method"))
        if module is not None
    }


def conditions_of(setup: Setup, case: Case, settings: dict[str, Any]) -> dict[str, Any]:
    """What a saved design's rate holds for."""
    conditions = scheme_record(case) | {"settings": settings, "seed": setup.scenario.seed, "weights": case.weights}
    return plain_data(conditions | {"channel": setup.source.description, "versions": versions()})


def build_dataset(setup: Setup, plan: Plan) -> xr.Dataset:
    """Every trial's result, with units and with what is needed to repeat the study."""
    scenario, source, swept = setup.scenario, setup.source, setup.scenario.swept
    shape, dims = (len(scenario.schemes), *map(len, swept.values())), ("scheme", *swept)
    curves, cells = zip(*plan.cells, strict=True)
    watts, bandwidths = [cell.watts for cell in cells], [cell.bandwidth for cell in cells]

    def grid(values: Any, inner: str | None = None) -> xr.DataArray:
        if inner is None:
            return xr.DataArray(np.reshape(values, shape), dims=dims)
        return xr.DataArray(np.reshape(values, (*shape, -1)), dims=(*dims, inner)).transpose("scheme", inner, ...)

    rate = grid([curve.rates for curve in curves], "trial")
    by_device = grid([[cell.get(name, 0.0) for name in DEVICE_NAMES] for cell in watts], "device")
    power = by_device.sum("device")
    # Hardware with no power figure gets zeros, which `has_power` marks.
    measures = measures_of(rate, power.where(power > 0, np.inf), None if None in bandwidths else grid(bandwidths))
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
    for index, end in enumerate(("tx", "rx")):
        variables[f"{end}_power"] = grid([float(cell.ends[index]) for cell in cells]).assign_attrs(units="W")
    if any(curve.seconds.any() for curve in curves):
        times = [curve.seconds[curve.seconds > 0] for curve in curves]
        seconds = grid([float(np.median(some)) if len(some) else 0.0 for some in times])
        variables["seconds"] = seconds.assign_attrs(long_name="Time per design", units="s", comment="0 is not measured")
    if any(curve.moved.any() for curve in curves):
        variables["moved"] = grid([curve.moved for curve in curves], "trial").assign_attrs(
            long_name="Moved by projection"
        )
    coordinates = {
        "scheme": [scheme.name for scheme in scenario.schemes],
        "architecture": ("scheme", [scheme.hardware_name for scheme in scenario.schemes]),
        "method": ("scheme", [part_name(scheme.method) for scheme in scenario.schemes]),
        "trial": np.arange(plan.trials),
        "device": list(DEVICE_NAMES),
        **{
            name: (name, list(values), {"long_name": SETTINGS[name].label, "units": SETTINGS[name].unit})
            for name, values in swept.items()
        },
    }
    if not all(watts):
        coordinates["has_power"] = (
            "scheme",
            np.reshape([bool(cell) for cell in watts], (shape[0], -1))[:, 0].astype(np.int8),
        )
    if any(case.rx_architecture or case.channel.users_with_arrays for case in plan.curves):
        coordinates["rx_architecture"] = (
            "scheme",
            [part_name(one.rx_architecture or one.architecture) for one in plan.first_cases],
        )
    if source.receivers is not None and not downlink:
        coordinates["receiver"] = (
            "trial",
            source.receivers[source.rows(scenario.seed, np.arange(plan.trials), None)],
        )
    attributes = {
        "format_version": FORMAT_VERSION,
        "scenario": json.dumps(plain_data(scenario.to_dict())),
        "settings": json.dumps(plain_data(fixed_settings(scenario, source))),
        "schemes": json.dumps(
            {
                scheme.name: scheme_record(case, set(swept) - set(scheme.settings))
                for scheme, case in zip(scenario.schemes, plan.first_cases, strict=True)
            }
        ),
        "channel": source.description or "Random paths.",
        "versions": json.dumps(versions()),
    }
    results = xr.Dataset(variables, coordinates, attributes)
    if source.model is not None:
        return results
    served = source.served[: plan.trials] if source.kind == "dense" else np.ones(plan.trials, bool)
    results = results.assign_coords(served=("trial", served.astype(np.int8)))
    mean = served_summary(results)[0].fillna(0).assign_attrs(long_name="Served rate", units=MEASURES["rate"][1])
    return results.assign(blocked=int((~served).sum()), served_rate=mean)


def summary_rows(results: xr.Dataset) -> list[dict[str, Any]]:
    """One row for each point and scheme. What too few trials leave undefined is NaN."""
    swept, columns = swept_settings(results), {}
    for name in (name for name in MEASURES if name in results):
        summary = summarize(results, name)
        columns |= {name: summary["mean"], f"{name}_ci95": summary["margin"]}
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
    flat = {name: data.transpose(*swept, "scheme").values.ravel().tolist() for name, data in columns.items()}
    places = itertools.product(*(results[name].values.tolist() for name in (*swept, "scheme")))
    return [
        {"scheme": place[-1], **dict(zip(swept, place, strict=False))}
        | {name: values[index] for name, values in flat.items()}
        for index, place in enumerate(places)
    ]
