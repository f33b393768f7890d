"""How each scheme's curve looks. Any two differ in marker or in dashes, so that they differ in grey print too."""

import itertools
from collections.abc import Iterator
from typing import Any

import matplotlib
import xarray as xr

from jaxhbf.methods.catalogue import ARCHITECTURES, METHODS
from jaxhbf.study.plots.style import Maths, label_of
from jaxhbf.study.results.statistics import scheme_keys, scheme_names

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
_FURTHER_COLOURS = ("#009E73", "#E69F00", "#5D3A9B", "#56B4E9", "#8C510A", "#CC79A7", "#7F7F7F", "#0072B2", "#7FBC41")
_ALONG_COLOURS = ("#0072B2", "#D55E00", *_FURTHER_COLOURS[:6])
OWN_COLOURS = ("#C1121F", "#7B2CBF", "#005F73")
_MARKERS = "os^vD<>phXdP"
_OWN_MARKERS = "*PXD"
_DASHES = ("--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)))


def _colours(architectures: list[str]) -> Iterator[str]:
    """The first scheme on an architecture has that hardware's colour. A style sheet's own colours come before all."""
    cycle = matplotlib.rcParams["axes.prop_cycle"]
    if cycle != matplotlib.rcParamsDefault["axes.prop_cycle"] and "color" in cycle.keys:
        yield from itertools.cycle(cycle.by_key()["color"])
    taken = {COLOURS.get(name) for name in architectures}
    further = itertools.cycle([colour for colour in _FURTHER_COLOURS if colour not in taken] or _FURTHER_COLOURS)
    for index, name in enumerate(architectures):
        yield COLOURS[name] if name in COLOURS and name not in architectures[:index] else next(further)


def labels_of(results: xr.Dataset) -> dict[str, str]:
    """Each scheme's `latex_label`, or else its name."""
    keys = scheme_keys(results)
    own = {name: keys.get(name, {}).get("latex_label") for name in scheme_names(results)}
    return {name: Maths(label) if label else name for name, label in own.items()}


def looks_of(results: xr.Dataset) -> dict[str, dict[str, Any]]:
    """Each scheme's keywords for `Axes.plot`. The user's own are solid, thick and filled, and lie on top."""
    names, hardware, methods = (results[name].values.tolist() for name in ("scheme", "architecture", "method"))
    width, size = matplotlib.rcParams["lines.linewidth"], matplotlib.rcParams["lines.markersize"]
    own = [one not in ARCHITECTURES or method not in METHODS for one, method in zip(hardware, methods, strict=True)]
    colours = _colours([one for one, yours in zip(hardware, own, strict=True) if not yours])
    dashes = _DASHES if any(own) else ("-", *_DASHES[:4])
    found, keys, labels = {}, scheme_keys(results), labels_of(results)
    for index, name in enumerate(names):
        place = own[:index].count(own[index])
        if own[index]:
            look = {"color": OWN_COLOURS[place % len(OWN_COLOURS)], "marker": _OWN_MARKERS[place % len(_OWN_MARKERS)]}
            look |= {
                "linestyle": ("-", *_DASHES)[place // len(_OWN_MARKERS) % 6],
                "linewidth": 1.9 * width,
                "zorder": 4,
            }
            look |= {"markersize": (1.9 if look["marker"] == "*" else 1.4) * size}
        else:
            look = {"color": next(colours), "marker": _MARKERS[place % len(_MARKERS)], "markerfacecolor": "white"}
            look |= {"linestyle": dashes[place % len(dashes)], "linewidth": width, "markersize": size, "zorder": 3}
        chosen = {key: value for key, value in keys.get(name, {}).items() if key in ("color", "marker", "linestyle")}
        found[name] = look | {"label": label_of(labels[name])} | chosen
    return found


def looks_along(count: int, *, coloured: bool) -> list[dict[str, Any]]:
    """What tells the values of a second swept setting apart. With one scheme, they can also be `coloured`."""
    styles = zip(itertools.cycle(("-", *_DASHES)), itertools.cycle(_MARKERS), itertools.cycle(_ALONG_COLOURS))
    return [
        {"linestyle": dashes, "marker": marker} | ({"color": colour} if coloured else {})
        for dashes, marker, colour in itertools.islice(styles, count)
    ]
