"""How schemes look in every plot: colour by architecture, marker by method, dashes by variant."""

import zlib
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxhbf.methods.catalogue import METHODS
from jaxhbf.study.plots import fonts

# Okabe and Ito's colours come first, as they stay apart for colour-blind readers.
COLOURS = {
    "digital": "#000000",
    "switch": "#D55E00",
    "phase": "#0072B2",
    "delay-phase": "#009E73",
    "dynamic-phase": "#CC79A7",
    "dynamic-delay": "#E69F00",
    "subarray-phase": "#56B4E9",
    "subarray-switch": "#8C510A",
    "subarray-delay": "#7FBC41",
    "ideal": "#7F7F7F",
}
_OWN_COLOURS = ("#882255", "#44AA99", "#5D3A9B")
_DIRECT = {
    "digital": "*",
    "switch": "D",
    "phase": "o",
    "delay-phase": "s",
    "dynamic-phase": "^",
    "dynamic-delay": "v",
    **{"subarray-phase": "p", "subarray-switch": "d", "subarray-delay": "h", "ideal": "X"},
}
_MARKERS = {
    **{"zero-forcing": "x", "pga-round": "<", "fp-round": "<", "pga-exhaustive": "P", "fp-exhaustive": "P"},
    **{"tabu": ">", "exhaustive": "X", "random": "+", "sohrabi": "p", "omp": "h", "altmin": "d"},
    **{"mo-altmin": "D", "codebook": "s", "sic": "^", "block-diagonal": "v"},
}
_OWN_MARKERS = "*PXsD^"
_DASHES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 3)))


def styles(results: xr.Dataset) -> dict[str, dict[str, Any]]:
    """Each scheme's look for `Axes.plot`. Markers are filled for `direct`, yellow for own code, or hollow."""
    found: dict[str, dict[str, Any]] = {}
    kinds = list(zip(results["architecture"].values.tolist(), results["method"].values.tolist(), strict=True))
    for index, (name, (architecture, method)) in enumerate(zip(results["scheme"].values.tolist(), kinds, strict=True)):
        own = zlib.crc32(architecture.encode()) % len(_OWN_COLOURS)
        colour = COLOURS.get(architecture, _OWN_COLOURS[own])
        # A user's own methods on one architecture would otherwise all look alike.
        strangers = [
            other for hardware, other in dict.fromkeys(kinds) if hardware == architecture and other not in METHODS
        ]
        marker = (
            _OWN_MARKERS[strangers.index(method) % len(_OWN_MARKERS)] if method in strangers else _MARKERS.get(method)
        )
        found[name] = {
            "color": colour,
            "marker": marker or _DIRECT.get(architecture, "H8X"[own]),
            "markerfacecolor": colour if method == "direct" else "#F0E442" if method in strangers else "white",
            "linestyle": _DASHES[kinds[:index].count(kinds[index]) % len(_DASHES)],
            "markersize": 7 if architecture == "digital" or method in strangers else 5,
            "linewidth": 1.3,
        }
    return found


def shown(name: str) -> str:
    """A scheme's name in a plot. A digital array needs no search, so its default method goes without saying."""
    return "digital" if name == "digital direct" else name


def axes(ax: Axes | None) -> Axes:
    """`ax` or new axes, in the house style. A new figure is not one of pyplot's."""
    ax = ax or Figure(figsize=(7, 3.8), layout="constrained").add_subplot()
    ax.grid(color="0.9", linewidth=0.6)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def legend(ax: Axes, handles: list[Any], labels: list[str]) -> None:
    """A legend beside the axes, whose labels stay plain text."""
    box = ax.legend(
        handles,
        list(map(shown, labels)),
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        frameon=False,
        fontsize=8,
        handlelength=3,
    )
    for text in box.get_texts():
        text.set_parse_math(False)
    fonts.cover(box.get_texts())
