"""A sweep of many schemes as one panel for each phase resolution."""

import xarray as xr
from matplotlib.axes import Axes

from experiments.common import panels
from jaxhbf import study

TITLES = {"1-bit": "1-bit phases", "2-bit": "2-bit phases", "ideal": "Ideal phases"}


def plot_by_resolution(results: xr.Dataset, setting: str, variable: str = "rate") -> Axes:
    """Schemes without phase shifters are in every panel, so one legend serves all."""
    axes, names = panels(len(TITLES), width=3.5), results.scheme.values.tolist()
    for ax, (resolution, title) in zip(axes, TITLES.items(), strict=True):
        shown = [name for name in names if name.rpartition(", ")[2] not in TITLES.keys() - {resolution}]
        labels = [name.removesuffix(f", {resolution}") for name in shown]
        ax.sharey(axes[0])
        study.plot_sweep(results.sel(scheme=shown).assign_coords(scheme=labels), setting, variable, ax=ax)
        ax.set_title(title, fontsize=10, loc="left")
        ax.get_legend().set_visible(ax is axes[-1])
        ax.label_outer()
    return axes[0]
