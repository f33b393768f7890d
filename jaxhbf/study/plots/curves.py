"""Plots of a study's results. Each function takes an `ax`, and gives it back.

`style` is "default" or "ieee", and `bands` says whether to shade the confidence bands. Both are the scenario's unless
you give them. Swept settings that a plot does not show are at their last value: choose with `results.sel`.
"""

import contextlib
import os
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import Locator, LogLocator, MaxNLocator, NullFormatter

from jaxhbf.io.quantities import scaled_unit
from jaxhbf.numerics.errors import InputError
from jaxhbf.study.plots import fonts
from jaxhbf.study.plots.files import save_figures
from jaxhbf.study.plots.looks import looks_of
from jaxhbf.study.plots.style import Canvas, canvas, for_files, shown
from jaxhbf.study.results.dataset import OF_THE_RATE
from jaxhbf.study.results.statistics import (
    measures_in,
    needs_power,
    per_trial,
    scenario_keys,
    scheme_names,
    summarize,
    swept_settings,
)
from jaxhbf.study.results.table import title_of
from jaxhbf.study.results.text import in_decibels
from jaxhbf.study.scenario.settings import SETTINGS

DECADES = 8
"""A logarithmic axis shows no more than these, as an error rate soon falls below any that can be measured."""
_DEVICE_GROUPS = {
    "amplifiers": ("power_amplifier", "low_noise_amplifier"),
    "converters": ("converter",),
    "RF chains": ("mixer", "oscillator", "filter", "baseband_amplifier"),
    "splitters, combiners": ("splitter", "combiner"),
    "switches": ("switch",),
    "phase shifters": ("phase_shifter",),
    "delays": ("delay", "fixed_delay"),
}


@contextlib.contextmanager
def _canvas(results: xr.Dataset, ax: Axes | None, style: str | None) -> Iterator[Canvas]:
    scheme_names(results)
    with canvas(ax, style or scenario_keys(results).get("style")) as found:
        yield found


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
    others = [name for name in swept_settings(results) if name != keep]
    results = results.isel(dict.fromkeys(others, -1))
    failed = int(summarize(results)["failed"].sum())
    point = ", ".join(f"{SETTINGS[name].label} = {SETTINGS[name].text(results[name].item())}" for name in others)
    ax.set_title("; ".join(filter(None, [point, f"{failed} failed designs left out" if failed else ""])), loc="left")
    return results


def _shown_means(results: xr.Dataset, variable: str) -> tuple[xr.DataArray, xr.DataArray]:
    """A measure's mean and margin in the unit that it is shown in. Of one for each user, those of the mean user."""
    per_trial(results, variable)
    if "user" in results[variable].dims:
        results = results.assign({variable: results[variable].mean("user", keep_attrs=True)})
    summary = summarize(results, variable)
    found = summary["mean"], summary["margin"]
    return in_decibels(*found) if results[variable].attrs.get("scale") == "dB" else found


def _sweep_axis(ax: Axes, setting: xr.DataArray) -> np.ndarray:
    """Set up the x axis, and give the points' places on it."""
    values = setting.values
    scale, unit = scaled_unit(float(np.abs(values).max()), setting.attrs.get("units", ""))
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
    ax.set_xlabel(title_of(setting.assign_attrs(units=unit)))
    return x


def _logarithmic(ax: Axes, means: xr.DataArray) -> None:
    if (positive := means.values[means.values > 0]).size:
        ax.set_yscale("log", nonpositive="mask")
        ax.set_ylim(max(positive.min() / 2, positive.max() * 10.0**-DECADES), 2 * positive.max())


def plot_sweep(
    results: xr.Dataset,
    setting: str,
    variable: str = "rate",
    *,
    ax: Axes | None = None,
    style: str | None = None,
    bands: bool | None = None,
) -> Axes:
    """The mean of `variable` against a swept setting, with 95% confidence bands."""
    if setting not in (swept := swept_settings(results)):
        raise InputError(f"{setting!r} was not swept. These were: {', '.join(swept) or 'none'}.")
    per_trial(results, variable)
    bands = not scenario_keys(results).get("no_bands") if bands is None else bands
    with _canvas(results, ax, style) as page:
        ax, looks, lines = page.ax, looks_of(results), {}
        results = _with_power(results) if needs_power(results[variable]) else results
        results = _at_one_point(results, ax, setting).sortby(setting)
        x, (means, margins) = _sweep_axis(ax, results[setting]), _shown_means(results, variable)
        for name in scheme_names(results):
            mean, margin = means.sel(scheme=name).values, margins.sel(scheme=name).values
            if bands:
                # On a logarithmic axis, a band that reaches zero ends at the bottom.
                low = np.maximum(mean - margin, 1e-300 if results[variable].attrs.get("scale") == "log" else -np.inf)
                ax.fill_between(x, low, mean + margin, color=looks[name]["color"], alpha=0.1, linewidth=0)
            (lines[name],) = ax.plot(x, mean, markevery=-(-len(x) // 15), **looks[name])
        if results[variable].attrs.get("scale") == "log":
            _logarithmic(ax, means)
        ax.set_ylabel(title_of(results[variable]))
        return page.legend(list(lines.values()), list(lines))


def _point(ax: Axes, x: tuple[float, float], y: tuple[float, float], look: dict[str, Any]) -> Any:
    """A marker at (mean, margin) of x and y, with a bar for each interval."""
    bar, ends = look | {"marker": "", "linewidth": 0.8, "linestyle": "-", "label": "_interval"}, np.array([-1, 1])
    ax.plot(x[0] + x[1] * ends, [y[0]] * 2, **bar)
    ax.plot([x[0]] * 2, y[0] + y[1] * ends, **bar)
    return ax.plot(x[0], y[0], **look | {"markersize": 1.3 * look["markersize"], "linestyle": ""})[0]


def _of_scheme(found: tuple[xr.DataArray, xr.DataArray], name: str) -> tuple[float, float]:
    return found[0].sel(scheme=name).item(), found[1].sel(scheme=name).item()


def plot_tradeoff(results: xr.Dataset, *, ax: Axes | None = None, style: str | None = None) -> Axes:
    """Rate against energy efficiency, with 95% confidence intervals."""
    with _canvas(results, ax, style) as page:
        ax, looks = page.ax, looks_of(results)
        results = _at_one_point(_with_power(results), ax)
        x, y, names = _shown_means(results, "energy_efficiency"), _shown_means(results, "rate"), scheme_names(results)
        points = [_point(ax, _of_scheme(x, name), _of_scheme(y, name), looks[name]) for name in names]
        ax.set(xlabel=title_of(results["energy_efficiency"]), ylabel=title_of(results["rate"]))
        return page.legend(points, names)


def _time_ticks(shortest: float, longest: float) -> Locator:
    """A few round values, however many decades the times span."""
    decades = np.log10(longest / shortest)
    if decades < 0.7:
        return MaxNLocator(4)
    return LogLocator(subs=(1, 2, 5) if decades < 2.4 else (1,))


def plot_time(results: xr.Dataset, *, ax: Axes | None = None, style: str | None = None) -> Axes:
    """Rate, with its 95% confidence interval, against the time of one design. Schemes with no time are left out."""
    scheme_names(results)
    if "seconds" not in results:
        raise InputError("These results have no times, as jaxhbf 0.1 computed them: run the study in a new folder.")
    with _canvas(results, ax, style) as page:
        ax, looks = page.ax, looks_of(results)
        results = _at_one_point(results, ax)
        rates = _shown_means(results, "rate")
        times = {name: results["seconds"].sel(scheme=name).item() for name in looks}
        points = {
            name: _point(ax, (time, 0), _of_scheme(rates, name), looks[name]) for name, time in times.items() if time
        }
        ax.set(xlabel=title_of(results["seconds"]), ylabel=title_of(results["rate"]), xscale="log")
        # Within a decade or so, matplotlib labels so many minor ticks that they overlap in a narrow figure.
        ax.xaxis.set_minor_formatter(NullFormatter())
        ax.xaxis.set_major_locator(_time_ticks(*ax.get_xlim()))
        ax.xaxis.set_major_formatter("{x:g}")
        return page.legend(list(points.values()), list(points))


def plot_distribution(
    results: xr.Dataset, variable: str = "rate", *, ax: Axes | None = None, style: str | None = None
) -> Axes:
    """The cumulative distribution (CDF) of `variable` over the trials, and over the users if it has one for each."""
    per_trial(results, variable)
    with _canvas(results, ax, style) as page:
        ax, looks, lines, scale = page.ax, looks_of(results), [], results[variable].attrs.get("scale")
        results = _at_one_point(results, ax)
        for place, (name, look) in enumerate(looks.items()):
            values = per_trial(results, variable).sel(scheme=name).values.ravel()
            values = np.sort(values[~np.isnan(values)])
            values = in_decibels(values, 0)[0] if scale == "dB" else values
            count, values = max(len(values), 1), np.concatenate([values[:1], values])
            marks = (1 + place % max(count // 6, 1), max(count // 6, 1))
            lines += ax.plot(values, np.arange(len(values)) / count, drawstyle="steps-post", markevery=marks, **look)
        if scale == "log" and (results[variable] > 0).any():
            ax.set_xscale("log")
        whose = "users" if "user" in results[variable].dims else "trials"
        ax.set(xlabel=title_of(results[variable]), ylabel=f"CDF over the {whose}", ylim=(0, 1.02))
        ax.set_yticks(np.linspace(0, 1, 6))
        return page.legend(lines, list(looks))


def plot_power(results: xr.Dataset, *, ax: Axes | None = None, style: str | None = None) -> Axes:
    """Each scheme's power, by kind of component."""
    with _canvas(results, ax, style) as page:
        ax, size = page.ax, matplotlib.rcParams["legend.fontsize"]
        results = _at_one_point(_with_power(results), ax)
        names = scheme_names(results)
        page.make_room(len(names))
        rows, left, bars = np.arange(len(names)), np.zeros(len(names)), {}
        hatches = ("", "////", "", "....", "", "\\\\\\\\", "xxxx")
        colours = ("0.8", "#56B4E9", "0.25", "#F0E442", "#D55E00", "#0072B2", "#009E73")
        for (group, devices), colour, hatch in zip(_DEVICE_GROUPS.items(), colours, hatches, strict=True):
            watts = results["device_power"].reindex(device=list(devices)).sum("device").values
            if watts.any():
                look: dict[str, Any] = {"color": colour, "hatch": hatch, "edgecolor": "white", "linewidth": 0}
                bars[group] = ax.barh(rows, watts, 0.65, left, label=group, **look)
                left = left + watts
        for row, watts in zip(rows, left, strict=True):
            ax.annotate(f"{watts:.1f}", (watts, row), (3, 0), textcoords="offset points", va="center", fontsize=size)
        ax.set_yticks(
            rows, [textwrap.fill(shown(name), page.label_width) for name in names], parse_math=False, fontsize=size
        )
        fonts.cover(ax.get_yticklabels())
        ax.set(xlabel="Power (W)", xlim=(0, 1.2 * left.max()), ylim=(len(names) - 0.5, -0.5))
        ax.grid(False, axis="y")
        return page.legend(list(bars.values()), list(bars))


def _by_measure(results: xr.Dataset) -> dict[str, tuple[str, str | None]]:
    """The name of each plot of a measure, with that measure and the setting that it is against, if any."""
    swept, powered = swept_settings(results), bool(results["power"].any())
    measures = [name for name in measures_in(results) if powered or not needs_power(results[name])]
    plots: dict[str, tuple[str, str | None]] = {}
    for name in measures:
        if name not in OF_THE_RATE and (not swept or "user" in results[name].dims):
            plots[f"{name}_distribution"] = name, None
    return plots | {f"{name}_vs_{setting}": (name, setting) for setting in swept for name in measures}


def save_plots(
    results: xr.Dataset, folder: str | os.PathLike, *, style: str | None = None, bands: bool | None = None
) -> list[str]:
    """Draw every standard plot into `folder`, and give their names.

    Args:
        results: From `run` or `load_results`.
        folder: Each plot goes there as PNG and PDF.
        style: "default", or "ieee" for one journal column; the scenario's by default.
        bands: Whether to shade the confidence bands; the scenario's by default.
    """
    with for_files():
        plots = {"distribution": plot_distribution(results, style=style)}
        if results["power"].any():
            plots = {
                "tradeoff": plot_tradeoff(results, style=style),
                **plots,
                "power": plot_power(results, style=style),
            }
        if "seconds" in results:
            plots["time"] = plot_time(results, style=style)
        for plot, (name, setting) in _by_measure(results).items():
            if setting is None:
                plots[plot] = plot_distribution(results, name, style=style)
            else:
                plots[plot] = plot_sweep(results, setting, name, style=style, bands=bands)
    save_figures({Path(folder) / name: ax for name, ax in plots.items()})
    return list(plots)


def remove_stale_plots(before: xr.Dataset, results: xr.Dataset, folder: Path) -> None:
    """Delete the standard plots of the folder's earlier results that the new ones do not replace."""
    for name in _by_measure(before).keys() - _by_measure(results).keys():
        for kind in ("png", "pdf"):
            (folder / f"{name}.{kind}").unlink(missing_ok=True)
