"""Printing, with users' text kept as text."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table

from jaxhbf.numerics.checks import InputError
from jaxhbf.study.plots.files import KINDS


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], *, text_columns: int) -> None:
    """A table on standard output. The columns after the first `text_columns` hold numbers."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for index, title in enumerate(header):
        table.add_column(title, justify="left" if index < text_columns else "right", overflow="fold")
    for row in rows:
        table.add_row(*row)
    Console(markup=False, emoji=False, highlight=False, width=None if Console().is_terminal else 400).print(table)


def check_plot_file(path: Path | None) -> None:
    """Refuse a place where a plot could not be saved."""
    if path is not None and (path.suffix.lower() not in KINDS or not path.parent.is_dir() or path.is_dir()):
        raise InputError(f"--plot {path}: name a {', '.join(KINDS)} file in a folder that exists.")
