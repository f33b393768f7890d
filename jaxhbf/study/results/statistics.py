"""Means and paired differences over the trials, with 95% confidence intervals."""

import numpy as np
import scipy.special
import xarray as xr

from jaxhbf.hardware.beamformer import Status
from jaxhbf.numerics.checks import instance
from jaxhbf.numerics.errors import InputError


def succeeded(results: xr.Dataset) -> xr.DataArray:
    """Where a trial gave a usable design."""
    return results["status"] <= int(Status.STEP_LIMIT)


def scheme_names(results: xr.Dataset) -> list[str]:
    """The labels along the scheme dimension."""
    instance("results", results, xr.Dataset, "load_results(folder)")
    if "scheme" not in results.dims:
        raise InputError("This needs the scheme dimension: select with a list, as in results.sel(scheme=[name]).")
    return results["scheme"].values.tolist()


def mean_and_margin(values: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """The mean over the trials that are not NaN, and the half width of Student's interval."""
    count = values.count("trial")
    mean = values.sum("trial") / count.where(count > 0)
    freedom = (count - 1).where(count > 1)
    variance = ((values - mean) ** 2).sum("trial") / freedom
    return mean, xr.apply_ufunc(scipy.special.stdtrit, freedom, 0.975) * np.sqrt(variance / count)


def known_power(results: xr.Dataset, variable: str) -> xr.DataArray:
    """A variable, with NaN where it depends on the power of hardware that has no figure."""
    needs_power = variable.endswith(("power", "efficiency", "per_watt")) and "has_power" in results.coords
    return results[variable].where(results["has_power"] == 1) if needs_power else results[variable]


def per_trial(results: xr.Dataset, variable: str) -> xr.DataArray:
    """A variable with NaN for the trials that failed."""
    instance("results", results, xr.Dataset, "load_results(folder)")
    choices = [str(name) for name in results.data_vars if "trial" in results[name].dims and name != "status"]
    if variable not in choices:
        raise InputError(f"These results have no {variable!r} for each trial. Use one of: {', '.join(choices)}.")
    return known_power(results, variable).where(succeeded(results))


def summarize(results: xr.Dataset, variable: str = "rate") -> xr.Dataset:
    """`mean`, `margin` (half the 95% interval) and the number of `failed` trials, which the mean leaves out."""
    mean, margin = mean_and_margin(per_trial(results, variable))
    return xr.Dataset({"mean": mean, "margin": margin, "failed": (~succeeded(results)).sum("trial")})


def served_summary(results: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """The rate's mean and margin without the trials whose channel is all zeros."""
    return mean_and_margin(per_trial(results, "rate").where(results["served"] == 1))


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
    ratio_margin = mean_and_margin(values - ratio * base)[1] / base_mean.where(base_mean != 0)
    return xr.Dataset(
        {
            "difference": difference,
            "difference_margin": difference_margin,
            "ratio": ratio,
            "ratio_margin": ratio_margin,
        }
    )
