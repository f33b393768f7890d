"""Means and paired differences over the trials, with 95% confidence intervals."""

import json
from typing import Any

import numpy as np
import scipy.special
import xarray as xr
from jaxtyping import Float

from jaxhbf.hardware.beamformer import Status
from jaxhbf.numerics.checks import instance
from jaxhbf.numerics.errors import InputError
from jaxhbf.study.scenario.scenario import OWN_REPLACES

STARVED = 0.05
"""A user with less than this share of the mean user's rate is starved in that trial."""
OFTEN = 0.2
"""The share of the trials from which that is said."""


def swept_settings(results: xr.Dataset) -> list[str]:
    """The names of the dimensions that are settings."""
    return [str(name) for name in results["rate"].dims if name not in ("scheme", "trial")]


def series_in(results: xr.Dataset) -> dict[str, str]:
    """The metrics that have an axis of their own, each with the name of that axis."""
    usual = {*results["rate"].dims, "user"}
    of_trials = {str(name): data for name, data in results.data_vars.items() if "trial" in data.dims}
    return {name: str(axis) for name, data in of_trials.items() for axis in set(data.dims) - usual}


def measures_in(results: xr.Dataset) -> list[str]:
    """The variables that tables show: all that have units, and a value for each trial or for each of its users."""
    shown = (str(name) for name, data in results.data_vars.items() if "trial" in data.dims and "units" in data.attrs)
    series = series_in(results)
    return [name for name in shown if name not in series]


def scenario_keys(results: xr.Dataset) -> dict[str, Any]:
    """Those of the scenario that gave the results."""
    return json.loads(results.attrs.get("scenario", "{}"))


def scheme_keys(results: xr.Dataset) -> dict[str, dict[str, Any]]:
    """Those of each of the scenario's schemes, by its name."""
    names = json.loads(results.attrs.get("schemes", "{}"))
    return dict(zip(names, scenario_keys(results).get("schemes", ()), strict=False))


def own_values(results: xr.Dataset, setting: str) -> dict[str, dict[str, Any]]:
    """The schemes that do not follow a swept setting, each with the key of its own that replaces it."""
    replacing = [setting, *(name for name, void in OWN_REPLACES.items() if setting in void)]
    keys = {name: own | own.get("options", {}) for name, own in scheme_keys(results).items()}
    found = {
        name: {key: keys[name][key] for key in replacing if key in keys.get(name, ())} for name in scheme_names(results)
    }
    return {name: own for name, own in found.items() if own}


def references(results: xr.Dataset) -> set[str]:
    """The schemes that show what there is to reach: digital or ideal hardware, and perfect CSI beside imperfect."""
    hardware = zip(scheme_names(results), results["architecture"].values.tolist(), strict=True)
    unbounded = {name for name, architecture in hardware if architecture in ("digital", "ideal")}
    return unbounded | set(json.loads(results.attrs.get("perfect_csi", "[]")))


def starved_share(results: xr.Dataset) -> xr.DataArray:
    """The share of one scheme's trials in which each user is starved. A user of weight zero is meant to be."""
    rates = per_trial(results, "user_rate")
    starved = (rates < STARVED * rates.mean("user")).mean("trial")
    weights = (scenario_keys(results) | scheme_keys(results).get(results["scheme"].item(), {})).get("weights")
    return starved * xr.DataArray(np.array(weights)[starved["user"].values] > 0, dims="user") if weights else starved


def starved_users(results: xr.Dataset) -> list[int]:
    """The users whom one scheme often starves, at any point of a sweep."""
    share = starved_share(results)
    return share["user"].values[(share.max([name for name in share.dims if name != "user"]) >= OFTEN).values].tolist()


def succeeded(results: xr.Dataset) -> xr.DataArray:
    """Where a trial gave a usable design."""
    return results["status"] <= int(Status.STEP_LIMIT)


def scheme_names(results: xr.Dataset) -> list[str]:
    """The labels along the scheme dimension."""
    instance("results", results, xr.Dataset, "load_results(folder)")
    if "scheme" not in results.dims:
        raise InputError("This needs the scheme dimension: select with a list, as in results.sel(scheme=[name]).")
    return results["scheme"].values.tolist()


def _students_interval(values: Float[np.ndarray, "... trial"]) -> tuple[np.ndarray, np.ndarray]:
    count = np.count_nonzero(~np.isnan(values), axis=-1)
    mean = np.nansum(values, -1) / np.where(count > 0, count, np.nan)
    freedom = np.where(count > 1, count - 1, np.nan)
    variance = np.nansum((values - mean[..., None]) ** 2, -1) / freedom
    return mean, scipy.special.stdtrit(freedom, 0.975) * np.sqrt(variance / count)


def mean_and_margin(values: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """The mean over the trials that are not NaN, and the half width of Student's interval."""
    return xr.apply_ufunc(_students_interval, values, input_core_dims=[["trial"]], output_core_dims=[[], []])


def needs_power(data: xr.DataArray) -> bool:
    """Whether a variable depends on the power that the hardware draws."""
    return data.attrs.get("units", "").endswith(("W", "/J"))


def known_power(results: xr.Dataset, variable: str) -> xr.DataArray:
    """A variable, with NaN where it depends on the power of hardware that has no figure."""
    unknown = needs_power(results[variable]) and "has_power" in results.coords
    return results[variable].where(results["has_power"] == 1) if unknown else results[variable]


def per_trial(results: xr.Dataset, variable: str) -> xr.DataArray:
    """A variable with NaN for the trials that failed."""
    instance("results", results, xr.Dataset, "load_results(folder)")
    choices = [str(name) for name in results.data_vars if "trial" in results[name].dims and name != "status"]
    if variable not in choices:
        raise InputError(f"These results have no {variable!r} for each trial. Use one of: {', '.join(choices)}.")
    values = known_power(results, variable)
    return values.where(succeeded(results) & np.isfinite(values))


def summarize(results: xr.Dataset, variable: str = "rate") -> xr.Dataset:
    """`mean`, `margin` (half the 95% interval) and the number of `failed` trials, which the mean leaves out."""
    mean, margin = mean_and_margin(per_trial(results, variable))
    return xr.Dataset({"mean": mean, "margin": margin, "failed": (~succeeded(results)).sum("trial")})


def served_summary(results: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """The rate's mean and margin without the trials whose channel is all zeros."""
    return mean_and_margin(per_trial(results, "rate").where(results["served"] == 1))


def occupied_summary(results: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """The rate's mean and margin without the subcarriers that are all zeros."""
    return mean_and_margin(per_trial(results, "rate") / results.attrs["occupied_share"])


def compare(results: xr.Dataset, baseline: str, variable: str = "rate") -> xr.Dataset:
    """Every scheme against the scheme `baseline`, on the trials that both finished.

    It gives the `difference` and the `ratio` of the means, with `difference_margin` and
    `ratio_margin`. Pairing makes these far tighter than the two means' own intervals.
    """
    values = per_trial(results, variable)
    if baseline not in (names := scheme_names(results)):
        raise InputError(f"There is no scheme {baseline!r}. Use one of: {', '.join(names)}.")
    base = values.sel(scheme=baseline, drop=True)
    difference, difference_margin = mean_and_margin(values - base)
    base_mean = mean_and_margin(base.where(values.notnull()))[0]
    ratio = 1 + difference / base_mean.where(base_mean != 0)
    ratio_margin = mean_and_margin(values - ratio * base)[1] / abs(base_mean.where(base_mean != 0))
    differences = {"difference": difference, "difference_margin": difference_margin}
    return xr.Dataset(differences | {"ratio": ratio, "ratio_margin": ratio_margin})
