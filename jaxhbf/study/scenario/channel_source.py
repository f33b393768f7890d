"""The `[channel]` table of a scenario."""

from pathlib import Path
from typing import ClassVar

from jaxhbf.study.scenario.keys import Table


class ChannelSource(Table):
    """Where a study's channels come from: the scenario's `model`, unless there is a `file`.

    The other attributes are the arguments of `read_channel` and `read_paths`.

    Attributes:
        file: A channel file, a folder of them, a table of paths, saved paths or a DeepMIMO folder.
        estimate: A second channel file with the same axes. Designs see it, and are judged on `file`.
        estimate_variable: The estimate's array. Without `estimate` it is taken from `file`.
        estimate_imaginary: The estimate's imaginary part, if it is an array of its own.
        redraw_gains: Draw each random path's gain anew on every subcarrier, as the authors' code does.
    """

    place: ClassVar[str] = "It belongs under [channel]."
    file: Path | None = None
    axes: str | tuple[str, ...] | None = None
    variable: str | None = None
    conjugate: bool = False
    normalize: bool = False
    angles: str | None = None
    vertical: str | None = None
    decimal: str | None = None
    estimate: Path | None = None
    estimate_variable: str | None = None
    redraw_gains: bool = False
    imaginary: str | None = None
    path_delays: str | None = None
    estimate_imaginary: str | None = None
    traced_power: float | str | None = None
    group_by: str | None = None
    tracer: str | None = None
    subcarrier_order: str = "rising"
    tx_order: str | tuple[int, ...] = "rows"
    rx_order: str | tuple[int, ...] = "rows"
    random_phases: bool = False
