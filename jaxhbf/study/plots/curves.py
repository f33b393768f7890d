"""Any metric against a swept setting, against another metric, or along an axis of its own.

Each function takes an `ax`, and gives it back. `style` is "default" or "ieee", and `bands` says whether to show the
confidence intervals. Both are the scenario's unless you give them.
"""

import itertools
import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxhbf.io.quantities import scaled_unit
from jaxhbf.numerics.errors import InputError
from jaxhbf.study.plots.looks import labels_of, looks_along, looks_of
from jaxhbf.study.plots.selection import (
    at_one_point,
    axes_of,
    canvas_for,
    found_among,
    in_words,
    metrics_of,
    narrowed,
    shown_means,
    with_power,
)
from jaxhbf.study.plots.style import extended, label_of
from jaxhbf.study.results.dataset import TIMES
from jaxhbf.study.results.statistics import (
    needs_power,
    per_trial,
    scenario_keys,
    scheme_names,
    series_in,
    swept_settings,
)
from jaxhbf.study.results.table import title_of
from jaxhbf.study.scenario.keys import key_name, listed

DECADES = 8
"""A logarithmic axis shows no more than these, as an error rate soon falls below any that can be measured."""
FURTHER_DASHES = ((0, (1, 1.2)), (0, (6, 2)), (0, (4, 1, 1, 1)))
"""Those of the metrics after the first."""


class Choice(NamedTuple):
    """What a figure shows, by the names in the results. `along` is the axis that each curve runs along, if any."""

    x: str
    y: list[str]
    curves: str | None
    along: str | None

    @staticmethod
    def of(results: xr.Dataset, x: str | None, y: str | Sequence[str], curves: str | None) -> "Choice":
        """From what the user has typed."""
        axes, metrics, series = axes_of(results), metrics_of(results), series_in(results)
        y = [found_among(name, metrics, "metric") for name in listed(y)]
        if len({(results[name].attrs.get("units"), results[name].attrs.get("scale")) for name in y}) != 1:
            titles = " and ".join(title_of(results[name]) for name in y) or "none"
            raise InputError(f"One axis takes metrics of one unit, and not {titles}.")
        curves = curves and found_among(curves, swept_settings(results), "swept setting")
        x = x and found_among(x, [*axes, *metrics], "swept setting, axis or metric")
        if x is not None and x == curves:
            raise InputError(f"{x} cannot be both the x axis and the curves: give another swept setting for one.")
        own = list(dict.fromkeys(series[name] for name in (*y, x) if name in series))
        free = sorted(
            (name for name in swept_settings(results) if name != curves), key=lambda name: -results.sizes[name]
        )
        along = x if x in axes else next(iter(own + free), None)
        for axis in (axis for axis in own if axis != along):
            raise InputError(f"This has a value for each {axis}: make that the x axis, or choose one with at.")
        if along is not None and along not in own + free:
            having = ", ".join(name for name in series if series[name] == along)
            raise InputError(f"{y[0]} has no axis {along}. Use it with one of: {having}.")
        if (x := x or along) is None:
            raise InputError(
                "No swept setting is left for the x axis, so give a metric, such as energy_efficiency or seconds."
            )
        return Choice(x, y, curves, along)


class Curve(NamedTuple):
    """One line's means and margins in x and in y, its label, and its keywords for `Axes.plot`."""

    x: tuple[np.ndarray, np.ndarray]
    y: tuple[np.ndarray, np.ndarray]
    label: str
    look: dict[str, Any]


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
    ax.set_xlabel(title_of(setting.assign_attrs(units=unit)), parse_math=False)
    return x


def _logarithmic(ax: Axes, means: np.ndarray) -> None:
    if (positive := means[means > 0]).size:
        ax.set_yscale("log", nonpositive="mask")
        ax.set_ylim(max(positive.min() / 2, positive.max() * 10.0**-DECADES), 2 * positive.max())


def interval_ends(mean: np.ndarray, margin: np.ndarray, scale: str | None) -> tuple[np.ndarray, np.ndarray]:
    """On a logarithmic axis the interval is that of the mean's logarithm, to first order. So it never reaches zero."""
    if scale != "log":
        return mean - margin, mean + margin
    factor = np.exp(margin / np.where(mean > 0, mean, np.nan))
    return mean / factor, mean * factor


def _of_metric(results: xr.Dataset, choice: Choice, name: str, looks: dict[str, dict[str, Any]]) -> list[Curve]:
    """The curves of one of the metrics in y. Schemes that lack it have none."""
    names, labels = scheme_names(results), labels_of(results)
    values = results[choice.curves].values.tolist() if choice.curves else [None]
    styles = looks_along(len(values), coloured=len(names) == 1) if choice.curves else [{}]
    x = (results[choice.x], results[choice.x] * np.nan) if choice.x == choice.along else shown_means(results, choice.x)
    parts, found = xr.broadcast(*x, *shown_means(results, name)), []
    meanings = json.loads(results[name].attrs.get("meanings", "{}"))
    for scheme, (value, style) in itertools.product(names, zip(values, styles, strict=True)):
        place = {"scheme": scheme} | ({choice.curves: value} if choice.curves else {})
        x_mean, x_margin, y_mean, y_margin = (np.atleast_1d(part.sel(place).values) for part in parts)
        label = extended(labels[scheme], after=f": {meanings[scheme][0].lower()}" if scheme in meanings else "")
        if choice.curves:
            words = in_words(choice.curves, value)
            label = extended(label, after=f", {words}") if len(names) > 1 else words
        # An ideal resolution is an infinite setting, which has its place on the axis.
        if (np.isfinite(y_mean) & (np.isfinite(x_mean) | (choice.x == choice.along))).any():
            found.append(Curve((x_mean, x_margin), (y_mean, y_margin), label, looks[scheme] | style))
    return found


def _beside_the_first(curves: list[Curve], title: str, dashes: Any) -> list[Curve]:
    """A further metric's curves: thin, with no markers, and only once where schemes share one, as they do a bound."""
    groups: dict[bytes, list[Curve]] = {}
    for curve in curves:
        groups.setdefault(np.array([curve.x[0], curve.y[0]], np.float32).tobytes(), []).append(curve)
    found = []
    for first, *others in groups.values():
        look = first.look | {"linestyle": dashes, "linewidth": 0.8 * first.look["linewidth"], "zorder": 2}
        look |= {"marker": "_" if len(first.y[0]) == 1 else ""} | ({"color": "0.35"} if others else {})
        whose = extended(first.label, f"{title}, ", f" and {len(others)} more" if others else "")
        found.append(
            first._replace(label=title if len(groups) == 1 and (others or len(curves) == 1) else whose, look=look)
        )
    return found


def with_intervals(ax: Axes, curve: Curve, scales: Sequence[str | None] = (None, None)) -> None:
    """A bar for the interval in x and in y, at each of a curve's points."""
    bar = curve.look | {"marker": "", "linewidth": 0.8, "linestyle": "-", "label": "_interval"}
    ax.plot(np.array(interval_ends(*curve.x, scales[0])), np.array([curve.y[0]] * 2), **bar)
    ax.plot(np.array([curve.x[0]] * 2), np.array(interval_ends(*curve.y, scales[1])), **bar)


def plot_curves(
    results: xr.Dataset,
    x: str | None = None,
    y: str | Sequence[str] = "rate",
    *,
    curves: str | None = None,
    schemes: Sequence[str] | None = None,
    at: Mapping[str, Any] | None = None,
    ax: Axes | None = None,
    style: str | None = None,
    bands: bool | None = None,
    xlim: tuple[float, float] | None = None,
    ylim: tuple[float, float] | None = None,
) -> Axes:
    """The means of one or more metrics, with their 95% confidence intervals.

    Args:
        results: From `run` or `load_results`.
        x: A swept setting, a metric's own axis such as "step", or a metric. A metric gives a trade-off curve along
            the longest swept setting. By default it is the own axis of `y`, or else that setting.
        y: Metrics of one unit, such as `["rate", "bound"]`. "seconds" and "power" count as metrics too.
        curves: A second swept setting, with a curve for each of its values.
        schemes: The names of those to draw; all by default.
        at: A value for each other swept setting: `{"bandwidth": "30 GHz"}`. By default it is the last, which the
            title then gives.
        xlim: The axis's two ends, in the unit that is shown.
        ylim: Likewise.

    Examples:
        >>> scenario = study.Scenario(schemes=[{"architecture": "digital"}], antennas=8, snr=[0, 10], paths=[1, 2])
        >>> ax = study.plot_curves(study.run(scenario, progress=False), "snr", "rate", curves="paths")
        >>> [line.get_label() for line in ax.lines]
        ['Paths = 1', 'Paths = 2']
    """
    scheme_names(results)
    bands = not scenario_keys(results).get("no_bands") if bands is None else bands
    for name in {key_name(one) for one in at or ()} & {key_name(one) for one in (x, curves) if one}:
        raise InputError(f"{name} cannot both be drawn and be fixed by at: leave it out of one.")
    chosen = narrowed(results, schemes, at)
    choice = Choice.of(chosen, x, y, curves)
    if any(needs_power(chosen[name]) for name in (choice.x, *choice.y)):
        chosen = with_power(chosen)
    with canvas_for(results, ax, style) as page:
        ax, looks, first = page.ax, looks_of(results), chosen[choice.y[0]]
        chosen = at_one_point(chosen, ax, choice.along, choice.curves)
        chosen = chosen.sortby([name for name in (choice.along, choice.curves) if name] or "trial")
        drawn = _of_metric(chosen, choice, choice.y[0], looks)
        for name, dashes in zip(choice.y[1:], itertools.cycle(FURTHER_DASHES), strict=False):
            title = chosen[name].attrs.get("long_name", name)
            drawn += _beside_the_first(_of_metric(chosen, choice, name, looks), title, dashes)
        scales, lines = [chosen[choice.x].attrs.get("scale"), first.attrs.get("scale")], []
        if choice.x == choice.along:
            places = _sweep_axis(ax, chosen[choice.x])
        else:
            places = None
            ax.set_xlabel(title_of(chosen[choice.x]), parse_math=False)
        for curve in drawn:
            # A metric's own axis has the places of all curves, and each curve joins its own.
            own = ~np.isnan(curve.y[0]) if choice.along in series_in(chosen).values() else slice(None)
            x_means, y_means = (curve.x[0] if places is None else places)[own], curve.y[0][own]
            if bands and places is not None:
                ends = interval_ends(y_means, curve.y[1][own], scales[1])
                ax.fill_between(x_means, *ends, color=curve.look["color"], alpha=0.1, linewidth=0)
            elif bands:
                with_intervals(ax, curve, scales)
            every = -(-np.count_nonzero(~np.isnan(curve.y[0])) // 15)
            look = curve.look | {"label": label_of(curve.label), "markevery": every}
            lines += ax.plot(x_means, y_means, **look)
        if scales[0] == "log" or choice.x in TIMES:
            ax.set_xscale("log", nonpositive="mask")
        if scales[1] == "log" and drawn:
            _logarithmic(ax, np.concatenate([curve.y[0] for curve in drawn]))
        ax.set_ylabel(title_of(first), parse_math=False)
        ax.set(**{name: limits for name, limits in (("xlim", xlim), ("ylim", ylim)) if limits})
        return page.legend(lines, [curve.label for curve in drawn], keep_limits=ylim is not None)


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
    return plot_curves(results, setting, variable, ax=ax, style=style, bands=bands)
