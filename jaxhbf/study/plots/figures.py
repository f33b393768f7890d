"""Which figures a study gets: those that its scenario lists, or else the standard ones."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from jaxhbf.numerics.errors import InputError
from jaxhbf.study.plots.curves import plot_curves
from jaxhbf.study.plots.files import files_for, save_figures
from jaxhbf.study.plots.selection import found_among, narrowed, value_among
from jaxhbf.study.plots.style import for_files
from jaxhbf.study.plots.summaries import plot_distribution, plot_power, plot_time, plot_tradeoff
from jaxhbf.study.results.dataset import OF_THE_RATE
from jaxhbf.study.results.statistics import (
    measures_in,
    needs_power,
    scenario_keys,
    scheme_names,
    series_in,
    swept_settings,
)
from jaxhbf.study.scenario.figure import Figure
from jaxhbf.study.scenario.keys import key_name

AT_ONE_POINT: dict[str, Callable[..., Axes]] = {
    "tradeoff": plot_tradeoff,
    "distribution": plot_distribution,
    "power": plot_power,
    "time": plot_time,
}
_CDF = "_distribution"


def _standard(results: xr.Dataset) -> list[Figure]:
    swept, powered = swept_settings(results), bool(results["power"].any())
    possible = {"tradeoff": powered, "power": powered, "time": "seconds" in results}
    figures = [Figure(name=name) for name in AT_ONE_POINT if possible.get(name, True)]
    measures = [name for name in measures_in(results) if powered or not needs_power(results[name])]
    for name in measures:
        if name not in OF_THE_RATE and (not swept or "user" in results[name].dims):
            figures.append(Figure(name=name + _CDF))
    pairs = [(name, setting) for setting in swept for name in measures] + list(series_in(results).items())
    return figures + [Figure(name=f"{y}_vs_{x}", x=x, y=(y,)) for y, x in pairs]


def _figures(results: xr.Dataset) -> list[Figure]:
    return [Figure(**keys) for keys in scenario_keys(results).get("figures", ())] or _standard(results)


def is_standard(figure: Figure) -> bool:
    """Whether it names a plot at one point."""
    return not (figure.x or figure.y or figure.curves) and (
        figure.name in AT_ONE_POINT or figure.file_name.endswith(_CDF)
    )


def _draw(results: xr.Dataset, figure: Figure, style: str | None, bands: bool | None) -> Axes:
    if is_standard(figure):
        chosen, name = narrowed(results, figure.schemes, figure.at), figure.file_name
        if name in AT_ONE_POINT:
            ax = AT_ONE_POINT[name](chosen, style=style)
        else:
            ax = plot_distribution(chosen, name.removesuffix(_CDF), style=style)
        ax.set(**figure.model_dump(include={"xlim", "ylim"}, exclude_none=True))
    else:
        keys = figure.model_dump(exclude={"name", "xlabel", "ylabel"}, exclude_none=True)
        ax = plot_curves(results, **keys, style=style, bands=bands)
    for axis, label in ((ax.xaxis, figure.xlabel), (ax.yaxis, figure.ylabel)):
        if label:
            axis.label.set(text=label, parse_math=True)
    return ax


def save_plots(
    results: xr.Dataset,
    folder: str | os.PathLike,
    *,
    style: str | None = None,
    bands: bool | None = None,
    figures: Sequence[Figure | Mapping[str, Any]] | None = None,
) -> list[str]:
    """Draw the scenario's figures into `folder`, or every standard plot if it lists none, and give their names.

    A figure that cannot be drawn raises an error once the others are saved.

    Args:
        results: From `run` or `load_results`.
        folder: Each plot goes there as PNG and PDF.
        style: "default", or "ieee" for one journal column; the scenario's by default.
        bands: Whether to shade the confidence bands; the scenario's by default.
        figures: Others to draw, each a `Figure` or its keys.
    """
    scheme_names(results)
    asked = [one if isinstance(one, Figure) else Figure(**one) for one in figures or _figures(results)]
    plots, mistakes = {}, []
    with for_files():
        for figure in asked:
            try:
                plots[figure.file_name] = _draw(results, figure, style, bands)
            except InputError as error:
                mistakes.append(f"The figure {figure.file_name}: {error}")
    save_figures({Path(folder) / name: ax for name, ax in plots.items()})
    if mistakes:
        raise InputError("\n".join(mistakes))
    return list(plots)


def remove_stale_plots(before: xr.Dataset, results: xr.Dataset, folder: Path) -> None:
    """Delete the plots of the folder's earlier results that the new ones do not replace."""
    for name in {one.file_name for one in _figures(before)} - {one.file_name for one in _figures(results)}:
        for file in files_for(folder / name):
            file.unlink(missing_ok=True)


def check_figures(
    figures: Sequence[Figure], schemes: list[str], swept: Mapping[str, Sequence[Any]], metrics: list[str] | None
) -> None:
    """Refuse, before any work, a figure that names what the study will not have.

    `metrics` has the names of all metrics and of their axes, or is `None` if only the user's code knows them.
    """
    for figure in figures:
        try:
            for name in figure.schemes or ():
                found_among(name, schemes, "scheme")
            if figure.curves:
                found_among(figure.curves, list(swept), "swept setting")
            for name in filter(None, (figure.x, *(figure.y or ()), *(figure.at or ()))) if metrics else ():
                if not key_name(name).startswith("history_"):
                    found_among(name, [*swept, *(metrics or ())], "swept setting or metric")
            for name, value in (figure.at or {}).items():
                if (name := name if name in swept else key_name(name)) in swept:
                    value_among(name, value, swept[name])
        except InputError as error:
            raise InputError(f"The figure {figure.file_name}: {error}") from None
