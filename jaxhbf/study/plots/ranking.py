"""A benchmark's ranking as a picture."""

import textwrap
from typing import Any

import matplotlib
from matplotlib.axes import Axes

from jaxhbf.study.plots.looks import COLOURS, OWN_COLOURS
from jaxhbf.study.plots.style import canvas


def plot_ranking(summary: dict[str, Any], measure: str, style: str | None = None) -> Axes:
    """Each scheme's share of a digital array's `measure`, with its 95% interval. Yours are marked."""
    rows = [row for row in summary["rows"] if row["share"] is not None]
    with canvas(None, style) as page:
        ax, text_size = page.ax, matplotlib.rcParams["legend.fontsize"]
        ax.get_figure(root=True).set_figheight(1.2 + 0.17 * len(rows))  # pyright: ignore
        for place, row in enumerate(rows):
            colour = OWN_COLOURS[0] if row["yours"] else COLOURS.get(row["hardware"]["name"], OWN_COLOURS[1])
            share, margin = 100 * row["share"], 100 * (row["share_ci95"] or 0)
            marker, size = ("*", 10) if row["yours"] else ("o", 4)
            ax.errorbar(share, place, xerr=margin, color=colour, linewidth=1, marker=marker, markersize=size)
            if row["yours"]:
                ax.axvline(share, color=colour, linewidth=0.6, linestyle=":")
        ax.set_yticks(range(len(rows)), [row["scheme"] for row in rows], parse_math=False, fontsize=text_size)
        for label, row in zip(ax.get_yticklabels(), rows, strict=True):
            label.set_fontweight("bold" if row["yours"] else "normal")
        ax.set(xlabel=f"Share of the digital {measure} (%)", ylim=(len(rows) - 0.3, -0.7))
        ax.figure.suptitle(textwrap.fill(summary["citation"], 60 if page.inside else 90), fontsize=text_size)
    return ax
