"""How methods converge."""

import itertools
import textwrap
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxhbf.hardware.beamformer import Design
from jaxhbf.metrics.series import quantity_of
from jaxhbf.numerics.errors import InputError, instance
from jaxhbf.study.plots.style import canvas, label_of

_ENDS = ("transmitter", "receiver")


def _analog_steps(design: Design) -> int:
    """The steps that the analog search of a downlink took before WMMSE began."""
    return sum(int(np.max(design.steps.get(name, 0))) for name in design.history if name not in ("wmmse", "goal"))


def _histories(designs: Mapping[str, Design]) -> dict[str, dict[str, tuple[np.ndarray, np.ndarray]]]:
    """Each quantity's curves by label, as steps and values, up to the step at which their solver stopped."""
    found: dict[str, dict[str, tuple[np.ndarray, np.ndarray]]] = {}
    for label, design in designs.items():
        instance(f"The design {label!r}", design, Design, "design(..., history=True)")
        if not design.history:
            raise InputError(f"{label!r} has no history: design it with history=True, by a method that iterates.")
        for name, histories in design.history.items():
            quantity, by_end = dict(design.quantities).get(name, name), np.atleast_2d(histories)
            if by_end.ndim > 2:
                raise InputError(f"{label!r} is a batch of designs: choose one of them.")
            steps = np.ravel(design.steps.get(name, [by_end.shape[1]] * len(by_end)))
            first, stage = 0, [name] if len(design.history) > 1 else []
            if name == "wmmse" and design.tx.analog is not None:
                first, stage = _analog_steps(design), ["digital stage only"]
            for end, values in enumerate(by_end):
                parts = [label, *stage, *_ENDS[end : end + (len(by_end) == 2)]]
                if values.any():  # A fully digital end has no solver.
                    taken = values[: steps[end] + 1]
                    found.setdefault(quantity, {})[", ".join(parts)] = first + np.arange(len(taken)), taken
    return found


def plot_convergence(
    designs: Mapping[str, Design], quantity: str | None = None, *, ax: Axes | None = None, style: str | None = None
) -> dict[str, Axes]:
    """The histories against the step, with axes for each quantity, as unlike ones cannot be compared.

    Most downlink methods know their rate only in their last stage, WMMSE behind the finished analog matrix. Its curve
    says so, and starts at the step at which the analog search ended.

    Args:
        designs: By label, each made with `history=True`.
        quantity: Draw only this one of their `quantities`.
        ax: Where to draw, if there is only one quantity.
        style: "default" or "ieee".
    """
    instance("designs", designs, Mapping, '{"mine": design}')
    histories, drawn = _histories(designs), {}
    if (quantity is not None and quantity not in histories) or (ax and not quantity and len(histories) > 1):
        raise InputError(f"One axis takes one quantity. Choose one of: {', '.join(map(repr, histories))}.")
    for name in [quantity] if quantity else histories:
        with canvas(ax, style) as page:
            curves, lines = histories[name], []
            looks = zip(itertools.cycle("os^vD<>"), itertools.cycle(("-", "--", "-.", ":")), strict=False)
            for (label, (steps, values)), (marker, dashes) in zip(curves.items(), looks, strict=False):
                every = -(-len(values) // 10)
                lines += page.ax.plot(
                    steps, values, marker=marker, linestyle=dashes, markevery=every, label=label_of(label)
                )
            title, unit, *_ = quantity_of(name)
            page.ax.set_ylabel(textwrap.fill(f"{title} ({unit})" if unit else title, 40), parse_math=False)
            page.ax.set_xlabel("Step")
            page.ax.xaxis.set_major_locator(MaxNLocator(integer=True))
            drawn[name] = page.legend(lines, list(curves))
    return drawn


def plot_validation(steps: np.ndarray, values: np.ndarray, objective: str) -> Axes:
    """A training's mean objective on its validation channels."""
    with canvas(None, None) as page:
        lines = page.ax.plot(steps, values, marker="o")
        page.ax.set_ylabel(f"Objective, {objective}", parse_math=False)
        page.ax.set_xlabel("Training step")
        return page.legend(lines, ["Validation channels"])
