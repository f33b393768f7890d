"""The axes and the legend of every plot. A setting of the user's own style sheet wins over the default style."""

import contextlib
import contextvars
import functools
import math
import sys
import textwrap
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar, cast

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend

from jaxhbf.numerics.errors import InputError
from jaxhbf.study.plots import fonts

_DEFAULT: dict[Any, Any] = {
    "figure.figsize": (7, 3.8),
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 9,
    "grid.color": "0.9",
    "grid.linewidth": 0.6,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "legend.handlelength": 3,
    "lines.linewidth": 1.3,
    "lines.markersize": 5,
}
_IEEE = {
    **dict.fromkeys(("font.size", "axes.labelsize", "axes.titlesize", "legend.fontsize"), 8),
    **dict.fromkeys(("xtick.labelsize", "ytick.labelsize"), 8),
    "figure.figsize": (3.5, 2.7),
    "font.family": ["STIXGeneral"],
    "mathtext.fontset": "stix",
    "axes.linewidth": 0.6,
    "axes.spines.top": True,
    "axes.spines.right": True,
    "legend.frameon": True,
    "legend.framealpha": 1,
    "legend.fancybox": False,
    "legend.handlelength": 2.6,
    "legend.labelspacing": 0.2,
    "legend.columnspacing": 0.8,
    "legend.handletextpad": 0.4,
    "legend.borderpad": 0.3,
    "legend.borderaxespad": 0.3,
    "lines.linewidth": 0.9,
    "lines.markersize": 4,
    "lines.markeredgewidth": 0.7,
    "patch.linewidth": 0.5,
}
STYLES = {"default": {}, "ieee": _IEEE}
LABEL_WIDTH = 36
"""A longer label is broken into lines."""
Plot = TypeVar("Plot", bound=Callable)
_only_saved = contextvars.ContextVar("only_saved", default=False)


def settings(style: str | None = None) -> dict[Any, Any]:
    """The `rcParams` of a style."""
    if (style or "default") not in STYLES:
        raise InputError(f"There is no style {style!r}. Use one of: {', '.join(STYLES)}.")
    now, usual = matplotlib.rcParams, matplotlib.rcParamsDefault
    return {name: value for name, value in _DEFAULT.items() if now[name] == usual[name]} | STYLES[style or "default"]


def styled(plot: Plot) -> Plot:
    """Draw a plot in the default style."""

    @functools.wraps(plot)
    def drawn(*arguments: Any, **keys: Any) -> Any:
        with matplotlib.rc_context(settings()):
            return plot(*arguments, **keys)

    return cast(Plot, drawn)


@contextlib.contextmanager
def for_files() -> Iterator[None]:
    """The figures made here are only saved, so pyplot need not know of them."""
    token = _only_saved.set(True)
    try:
        yield
    finally:
        _only_saved.reset(token)


def figure(size: tuple[float, float] | None = None) -> Figure:
    """A new figure. In a notebook, or where pyplot is in use, it is one of pyplot's, so that it is shown."""
    shell = sys.modules.get("IPython")
    if not _only_saved.get() and ("matplotlib.pyplot" in sys.modules or (shell and shell.get_ipython())):
        from matplotlib import pyplot

        return pyplot.figure(figsize=size, layout="constrained")
    return Figure(figsize=size, layout="constrained")


def axes(ax: Axes | None) -> Axes:
    """`ax` with the style's grid, or new axes."""
    ax, now = ax or figure().add_subplot(), matplotlib.rcParams
    if now["axes.grid"]:
        ax.grid(color=now["grid.color"], linewidth=now["grid.linewidth"])
        ax.set_axisbelow(True)
    for side in ("top", "right"):
        ax.spines[side].set_visible(ax.spines[side].get_visible() and now[cast(Any, f"axes.spines.{side}")])
    return ax


class Maths(str):
    """A label whose parts between dollar signs are mathematics. Any other label is plain text."""


def extended(label: str, before: str = "", after: str = "") -> str:
    """A label between two plain texts."""
    if not isinstance(label, Maths):
        return before + shown(label) + after
    return Maths(before.replace("$", r"\$") + label + after.replace("$", r"\$"))


def wrapped(label: str, width: int) -> str:
    """As a plot shows it: in lines of this width, unless it has mathematics."""
    return label if isinstance(label, Maths) else textwrap.fill(shown(label), width)


def shown(name: str) -> str:
    """A scheme's name in a plot. A digital array needs no search, so its default method goes without saying."""
    return "digital" if name == "digital direct" else name


def label_of(name: str) -> str:
    """A label that `ax.legend()` shows as it is, though it has dollar signs or begins with an underscore."""
    return (" " if name.startswith("_") else "") + (
        name if isinstance(name, Maths) else shown(name).replace("$", r"\$")
    )


def _legend(ax: Axes, handles: list[Any], labels: list[str], **keys: Any) -> Legend:
    box = ax.legend(handles, [wrapped(label, LABEL_WIDTH) for label in labels], **keys)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set_parse_math(isinstance(label, Maths))
    fonts.cover(box.get_texts())
    return box


def legend(ax: Axes, handles: list[Any], labels: list[str], *, grow: bool = False) -> None:
    """A legend beside the axes, whose labels stay plain text. With `grow`, the figure gets the size that it needs."""
    page = cast(Figure, ax.get_figure(root=True))
    columns = max(math.ceil(len(labels) / 32), 1)
    box = _legend(ax, handles, labels, loc="upper left", bbox_to_anchor=(1.01, 1), ncols=columns)
    if grow:
        (width, height), needed = page.get_size_inches(), box.get_window_extent()
        page.set_size_inches(max(width, needed.width / page.dpi + 4.5), max(height, needed.height / page.dpi + 0.8))


def _covers_data(ax: Axes, box: Legend) -> bool:
    area = box.get_window_extent().padded(3)
    paths = (line.get_transform().transform_path(line.get_path()) for line in ax.lines)
    return any(path.intersects_bbox(area, filled=False) or area.count_contains(path.vertices) for path in paths) or any(
        area.overlaps(bar.get_window_extent()) for bar in ax.patches
    )


def legend_inside(
    ax: Axes, handles: list[Any], labels: list[str], *, grow: bool = False, keep_limits: bool = False
) -> None:
    """A legend within the axes. Where no corner is free, the y axis gets room for it at the top.

    With `keep_limits`, it then goes above the axes.
    """
    page = cast(Figure, ax.get_figure(root=True))

    def laid_out(**keys: Any) -> Legend:
        box = _legend(ax, handles, labels, **keys)
        box.set_in_layout(False)
        page.draw_without_rendering()
        return box

    box = laid_out(loc="best")
    if not _covers_data(ax, box) and box.get_window_extent().height < 0.8 * ax.bbox.height:
        return
    if (box := laid_out(loc="upper center", ncols=2)).get_window_extent().width > ax.bbox.width:
        box = laid_out(loc="upper center")
    room = box.get_window_extent().height + 8
    if keep_limits:
        columns = 2 if laid_out(ncols=2).get_window_extent().width <= ax.bbox.width else 1
        _legend(
            ax,
            handles,
            labels,
            loc="lower center",
            bbox_to_anchor=(0.5, 1.1 if ax.get_title("left") else 1),
            ncols=columns,
        )
        if grow:
            page.set_figheight(page.get_figheight() + room / page.dpi)
        return
    if grow and room > 0.3 * ax.bbox.height:
        page.set_figheight(page.get_figheight() + (room - 0.3 * ax.bbox.height) / page.dpi)
        page.draw_without_rendering()
    share = min(room / ax.bbox.height, 0.7)
    top = ax.transData.inverted().transform(ax.transAxes.transform((0, 1 / (1 - share))))[1]
    ax.set_ylim(top=top)


class Canvas(NamedTuple):
    """The axes of one plot, and how its legend is placed."""

    ax: Axes
    ours: bool
    """Whether the figure is new and has no size of the user's, so that it may grow for its legend."""
    inside: bool

    def legend(self, handles: list[Any], labels: list[str], *, keep_limits: bool = False) -> Axes:
        """Add the legend, and give the axes."""
        if self.inside:
            legend_inside(self.ax, handles, labels, grow=self.ours, keep_limits=keep_limits)
        else:
            legend(self.ax, handles, labels, grow=self.ours)
        return self.ax

    @property
    def label_width(self) -> int:
        """The most characters in a line of a label beside the axes."""
        return LABEL_WIDTH // 2 if self.inside else LABEL_WIDTH

    def make_room(self, rows: int) -> None:
        """Make a new figure tall enough for so many labelled rows."""
        page = cast(Figure, self.ax.get_figure(root=True))
        if self.ours:
            page.set_figheight(max(page.get_figheight(), 0.9 + (0.3 if self.inside else 0.22) * rows))


def _legend_in_style(ax: Axes, chosen: dict[Any, Any], *arguments: Any, **keys: Any) -> Legend:
    """`ax.legend`, for a user who calls it after the style's settings have ended."""
    with matplotlib.rc_context(chosen):
        return Axes.legend(ax, *arguments, **keys)


@contextlib.contextmanager
def canvas(ax: Axes | None, style: str | None) -> Iterator[Canvas]:
    """Draw in a style, on `ax` or on a new figure."""
    chosen = settings(style)
    with matplotlib.rc_context(chosen), warnings.catch_warnings():
        warnings.filterwarnings("ignore", fonts.MISSING_GLYPH)  # Labels are measured here. Saving warns, once.
        page = Canvas(axes(ax), ax is None and "figure.figsize" in chosen, style == "ieee")
        page.ax.legend = functools.partial(_legend_in_style, page.ax, chosen)
        if style == "ieee":  # Ticks are made when the figure is drawn, which is after these settings have ended.
            page.ax.tick_params(which="both", labelsize=chosen["font.size"], labelfontfamily=chosen["font.family"][0])
        yield page
