"""The plots that every study gets."""

import os
from pathlib import Path

import xarray as xr

from jaxhbf.study.plots.curves import plot_distribution, plot_power, plot_sweep, plot_time, plot_tradeoff
from jaxhbf.study.plots.files import save_figures
from jaxhbf.study.plots.style import for_files
from jaxhbf.study.results.dataset import OF_THE_RATE
from jaxhbf.study.results.statistics import measures_in, needs_power, swept_settings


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
