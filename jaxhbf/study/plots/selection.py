"""What a plot shows of a study's results: which schemes, at which point, and their means."""

import contextlib
import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxhbf.numerics.errors import InputError
from jaxhbf.study.plots.style import Canvas, canvas
from jaxhbf.study.results.dataset import TIMES
from jaxhbf.study.results.statistics import (
    measures_in,
    own_values,
    per_trial,
    scenario_keys,
    scheme_names,
    series_in,
    summarize,
    swept_settings,
)
from jaxhbf.study.results.text import in_decibels
from jaxhbf.study.scenario.keys import key_name, listed, nearest
from jaxhbf.study.scenario.settings import setting_of


@contextlib.contextmanager
def canvas_for(results: xr.Dataset, ax: Axes | None, style: str | None) -> Iterator[Canvas]:
    scheme_names(results)
    with canvas(ax, style or scenario_keys(results).get("style")) as found:
        yield found


def with_power(results: xr.Dataset) -> xr.Dataset:
    """The schemes whose hardware has a power figure."""
    scheme_names(results)
    if "has_power" not in results.coords:
        return results
    if not results["has_power"].any():
        raise InputError("None of these schemes has a power figure, so there is nothing to draw.")
    return results.isel(scheme=results["has_power"].values == 1)


def found_among(given: str, choices: Sequence[str], what: str) -> str:
    """The choice that a name means, in any spelling of a key."""
    for spelling in (str, key_name):
        for name in (name for name in choices if spelling(name) == spelling(given)):
            return name
    raise InputError(
        f"There is no {what} {given!r}. {nearest(given, choices)} Use one of: {', '.join(choices) or 'none'}.".replace(
            "  ", " "
        )
    )


def value_among(name: str, given: Any, values: Sequence[Any]) -> Any:
    """The one of an axis's values that the user has typed."""
    setting = setting_of(name)
    try:
        return values[values.index(setting.parse(given))]
    except (InputError, ValueError):
        raise InputError(
            f"{name} has no value {given!r}. Use one of: {', '.join(map(setting.text, values[:20]))}."
        ) from None


def _as_meant(data: xr.DataArray) -> xr.DataArray:
    """A metric whose meaning differs between a study's schemes, with its true name if these schemes agree."""
    meanings = json.loads(data.attrs.get("meanings", "{}"))
    if len(shared := {tuple(meanings[name]) for name in data["scheme"].values.tolist() if name in meanings}) != 1:
        return data
    long_name, units = shared.pop()
    return data.assign_attrs(long_name=long_name, units=units, meanings="{}")


def narrowed(results: xr.Dataset, schemes: Sequence[str] | None, at: Mapping[str, Any] | None) -> xr.Dataset:
    """With just these schemes, and at these values of some axes."""
    if schemes is not None:
        names = (found_among(name, scheme_names(results), "scheme") for name in listed(schemes))
        results = results.sel(scheme=list(dict.fromkeys(names)))
        results = results.assign({name: _as_meant(results[name]) for name in series_in(results)})
    for given, value in (at or {}).items():
        name = found_among(given, axes_of(results), "swept setting or axis")
        results = results.sel({name: value_among(name, value, results[name].values.tolist())})
    return results


def axes_of(results: xr.Dataset) -> list[str]:
    """The swept settings, and the metrics' own axes."""
    return list(dict.fromkeys([*swept_settings(results), *series_in(results).values()]))


def metrics_of(results: xr.Dataset) -> list[str]:
    """All that can be drawn."""
    return [*measures_in(results), *series_in(results), *(name for name in ("power", *TIMES) if name in results)]


def in_words(name: str, value: Any) -> str:
    """A swept setting at one value."""
    return f"{setting_of(name).label} = {setting_of(name).text(value)}"


def at_one_point(results: xr.Dataset, ax: Axes, *kept: str | None) -> xr.Dataset:
    """The results at the last value of every swept setting that is not `kept`, which the title then gives."""
    others = [name for name in swept_settings(results) if name not in kept]
    results = results.isel(dict.fromkeys(others, -1))
    failed = int(summarize(results)["failed"].sum())
    point = ", ".join(in_words(name, results[name].item()) for name in others)
    if exceptions := dict.fromkeys(scheme for name in others for scheme in own_values(results, name)):
        point += (
            f", except for {', '.join(exceptions)}"
            if len(exceptions) < 3
            else f", except for {len(exceptions)} schemes"
        )
    ax.set_title(
        "; ".join(filter(None, [point, f"{failed} failed designs left out" if failed else ""])),
        loc="left",
        parse_math=False,
    )
    return results


def shown_means(results: xr.Dataset, variable: str) -> tuple[xr.DataArray, xr.DataArray]:
    """A measure's mean and margin in the unit that it is shown in. Of one for each user, those of the mean user."""
    if variable in ("power", *TIMES):  # These have no interval, and 0 stands for unknown.
        return results[variable].where(results[variable] > 0), results[variable] * np.nan
    per_trial(results, variable)
    if "user" in results[variable].dims:
        results = results.assign({variable: results[variable].mean("user", keep_attrs=True)})
    summary = summarize(results, variable)
    found = summary["mean"], summary["margin"]
    return in_decibels(*found) if results[variable].attrs.get("scale") == "dB" else found
