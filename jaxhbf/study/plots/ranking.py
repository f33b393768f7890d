"""A benchmark's ranking as a picture."""

import textwrap
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxhbf.study.plots import style


def plot_ranking(summary: dict[str, Any]) -> Axes:
    """Each scheme's share of the digital rate, with its 95% interval. Yours are marked."""
    rows = [row for row in summary["rows"] if row["share"] is not None]
    ax = style.axes(Figure(figsize=(6.5, 1 + 0.19 * len(rows)), layout="constrained").add_subplot())
    for place, row in enumerate(rows):
        colour = style.COLOURS.get(row["hardware"]["name"], "#882255")
        share, margin = 100 * row["share"], 100 * (row["share_ci95"] or 0)
        marker, size, face = ("*", 12, "#F0E442") if row["yours"] else ("o", 4, colour)
        ax.errorbar(share, place, xerr=margin, color=colour, linewidth=1, marker=marker, markersize=size, mfc=face)
        if row["yours"]:
            ax.axvline(share, color=colour, linewidth=0.6, linestyle=":")
    ax.set_yticks(range(len(rows)), [row["scheme"] for row in rows], parse_math=False, fontsize=8)
    for label, row in zip(ax.get_yticklabels(), rows, strict=True):
        label.set_fontweight("bold" if row["yours"] else "normal")
    ax.set(xlabel="Share of the digital rate (%)", ylim=(len(rows) - 0.3, -0.7))
    ax.set_title(textwrap.fill(summary["citation"], 70), fontsize=9, loc="left")
    return ax
