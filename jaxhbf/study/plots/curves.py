"""Plots of a study's results. Each function takes an `ax`, and gives it back."""

import os
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxhbf.io.quantities import scaled_unit
from jaxhbf.numerics.errors import InputError
from jaxhbf.study.plots import fonts, style
from jaxhbf.study.plots.files import save_figures
from jaxhbf.study.results.dataset import MEASURES, swept_settings
from jaxhbf.study.results.statistics import per_trial, scheme_names, summarize
from jaxhbf.study.scenario.settings import SETTINGS, describe

_PER_WATT = ("energy_efficiency", "throughput_per_watt")
_DEVICE_GROUPS = {
    "amplifiers": ("power_amplifier", "low_noise_amplifier"),
    "converters": ("converter",),
    "RF chains": ("mixer", "oscillator", "filter", "baseband_amplifier"),
    "splitters, combiners": ("splitter", "combiner"),
    "switches": ("switch",),
    "phase shifters": ("phase_shifter",),
    "delays": ("delay", "fixed_delay"),
}


def _label(data: xr.DataArray, unit: str | None = None) -> str:
    unit = data.attrs.get("units", "") if unit is None else unit
    return f"{data.attrs.get('long_name', data.name)}" + (f" ({unit})" if unit else "")


def _with_power(results: xr.Dataset) -> xr.Dataset:
    """The schemes whose hardware has a power figure."""
    scheme_names(results)
    if "has_power" not in results.coords:
        return results
    if not results["has_power"].any():
        raise InputError("None of these schemes has a power figure, so there is nothing to draw.")
    return results.isel(scheme=results["has_power"].values == 1)


def _at_one_point(results: xr.Dataset, ax: Axes, keep: str | None = None) -> xr.Dataset:
    """The results at the last value of every other swept setting, which the title then gives."""
    scheme_names(results)
    others = [name for name in swept_settings(results) if name != keep]
    results = results.isel(dict.fromkeys(others, -1))
    failed = int(summarize(results)["failed"].sum())
    notes = [
        describe({name: results[name].item() for name in others}),
        f"{failed} failed designs left out" * bool(failed),
    ]
    ax.set_title("; ".join(filter(None, notes)), fontsize=9, loc="left")
    return results


def plot_sweep(results: xr.Dataset, setting: str, variable: str = "rate", *, ax: Axes | None = None) -> Axes:
    """The mean of `variable` against a swept setting, with 95% confidence bands.

    Other swept settings are at their last value, here and in the other plots. Choose with `results.sel`.
    """
    if setting not in (swept := swept_settings(results)):
        raise InputError(f"{setting!r} was not swept. These were: {', '.join(swept) or 'none'}.")
    ax = style.axes(ax)
    results = _with_power(results) if variable in _PER_WATT else results
    results = _at_one_point(results, ax, setting).sortby(setting)
    summary, values = summarize(results, variable), results[setting].values
    scale, unit = scaled_unit(float(np.abs(values).max()), results[setting].attrs.get("units", ""))
    x = values / scale
    if np.isinf(values).any():
        x = np.arange(len(values))
        ax.set_xticks(x, [f"{value:g}".replace("inf", "ideal") for value in values])
    elif x[0] > 0 and len(x) > 3 and np.diff(x).max() > 3.9 * np.diff(x).min() and x[-1] > 7.9 * x[0]:
        # About geometric: the gaps grow fourfold and the values eightfold, as in 1, 2, 4, 8.
        ax.set_xscale("log")
        ax.set_xticks(x, [f"{value:g}" for value in x])
        ax.minorticks_off()
    elif values.dtype.kind == "i":
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    looks, lines = style.styles(results), []
    for name, look in looks.items():
        mean, margin = (summary[part].sel(scheme=name).values for part in ("mean", "margin"))
        ax.fill_between(x, mean - margin, mean + margin, color=look["color"], alpha=0.1, linewidth=0)
        lines += ax.plot(x, mean, **look)
    ax.set(xlabel=_label(results[setting], unit), ylabel=_label(results[variable]))
    style.legend(ax, lines, list(looks))
    return ax


def plot_tradeoff(results: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Rate against energy efficiency, with 95% confidence intervals."""
    ax = style.axes(ax)
    results = _at_one_point(_with_power(results), ax)
    efficiency, rate = summarize(results, "energy_efficiency"), summarize(results)
    looks, points = style.styles(results), []
    for name, look in looks.items():
        x, y = efficiency.sel(scheme=name), rate.sel(scheme=name)
        # Variants of one scheme differ only in their dashes, so the bars carry those.
        for dx, dy in ((x["margin"].item(), 0), (0, y["margin"].item())):
            ends = np.array([-1, 1])
            ax.plot(
                x["mean"].item() + dx * ends,
                y["mean"].item() + dy * ends,
                **look | {"marker": "", "linewidth": 1},
            )
        points += ax.plot(x["mean"].item(), y["mean"].item(), **look | {"markersize": look["markersize"] + 2})
    ax.set(xlabel=_label(results["energy_efficiency"]), ylabel=_label(results["rate"]))
    style.legend(ax, points, list(looks))
    return ax


def plot_time(results: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Rate, with its 95% confidence interval, against the time of one design. Schemes with no time are left out."""
    scheme_names(results)
    if "seconds" not in results:
        raise InputError("These results have no times, as jaxhbf 0.1 computed them: run the study in a new folder.")
    ax = style.axes(ax)
    results = _at_one_point(results, ax)
    rate, points = summarize(results), {}
    for name, look in style.styles(results).items():
        if seconds := results["seconds"].sel(scheme=name).item():
            mean, margin = (rate[part].sel(scheme=name).item() for part in ("mean", "margin"))
            ax.plot([seconds] * 2, [mean - margin, mean + margin], **look | {"marker": "", "linewidth": 1})
            (points[name],) = ax.plot(seconds, mean, **look | {"markersize": look["markersize"] + 2})
    ax.set(xlabel=_label(results["seconds"]), ylabel=_label(results["rate"]), xscale="log")
    style.legend(ax, list(points.values()), list(points))
    return ax


def plot_distribution(results: xr.Dataset, variable: str = "rate", *, ax: Axes | None = None) -> Axes:
    """The share of the trials in which `variable` is at most each value."""
    ax = style.axes(ax)
    results = _at_one_point(results, ax)
    looks, lines = style.styles(results), []
    for name, look in looks.items():
        values = np.sort(per_trial(results, variable).sel(scheme=name).dropna("trial").values)
        count, values = max(len(values), 1), np.concatenate([values[:1], values])
        marks = (1, max(count // 6, 1))
        lines += ax.plot(values, np.arange(len(values)) / count, drawstyle="steps-post", markevery=marks, **look)
    ax.set(xlabel=_label(results[variable]), ylabel="Share of trials at or below", ylim=(0, 1.02))
    style.legend(ax, lines, list(looks))
    return ax


def plot_power(results: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Each scheme's power, by kind of component."""
    ax = style.axes(ax)
    results = _at_one_point(_with_power(results), ax)
    names = results["scheme"].values.tolist()
    rows, left, bars = np.arange(len(names)), np.zeros(len(names)), {}
    hatches = ("", "////", "", "....", "", "\\\\\\\\", "xxxx")
    colours = ("0.8", "#56B4E9", "0.25", "#F0E442", "#D55E00", "#0072B2", "#009E73")
    for (group, devices), colour, hatch in zip(_DEVICE_GROUPS.items(), colours, hatches, strict=True):
        watts = results["device_power"].reindex(device=list(devices)).sum("device").values
        if watts.any():
            bars[group] = ax.barh(rows, watts, 0.65, left, color=colour, hatch=hatch, edgecolor="white", linewidth=0)
            left = left + watts
    for row, watts in zip(rows, left, strict=True):
        ax.annotate(f"{watts:.1f}", (watts, row), (3, 0), textcoords="offset points", va="center", fontsize=8)
    ax.set_yticks(rows, list(map(style.shown, names)), parse_math=False, fontsize=8)
    fonts.cover(ax.get_yticklabels())
    ax.set(xlabel="Power (W)", xlim=(0, 1.15 * left.max()), ylim=(len(names) - 0.5, -0.5))
    ax.grid(False, axis="y")
    style.legend(ax, list(bars.values()), list(bars))
    return ax


def save_plots(results: xr.Dataset, folder: str | os.PathLike) -> list[str]:
    """Draw every standard plot into `folder`, and give their names."""
    plots, powered = {"distribution": plot_distribution(results)}, bool(results["power"].any())
    if powered:
        plots = {"tradeoff": plot_tradeoff(results), **plots, "power": plot_power(results)}
    if "seconds" in results:
        plots["time"] = plot_time(results)
    for setting in swept_settings(results):
        for variable in MEASURES:
            if variable in results and (powered or variable not in _PER_WATT):
                plots[f"{variable}_vs_{setting}"] = plot_sweep(results, setting, variable)
    save_figures({Path(folder) / name: ax for name, ax in plots.items()})
    return list(plots)


def remove_stale_plots(results: xr.Dataset, folder: Path) -> None:
    """Delete a study's standard plots against a setting that it no longer sweeps, which could show older code."""
    for file in folder.glob("*_vs_*"):
        variable, _, setting = file.stem.partition("_vs_")
        if variable in MEASURES and setting in SETTINGS.keys() - results.dims and file.suffix in (".png", ".pdf"):
            file.unlink()
