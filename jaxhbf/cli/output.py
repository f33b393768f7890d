"""Printing, with users' text kept as text."""

import contextlib
import os
import sys
from collections.abc import Iterator

import typer
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table

from jaxhbf import study

GAP = 3
"""The characters between two columns."""


def _parts(text: "study.Table", width: int) -> list[list[int]]:
    """The columns of each part of a table that is too wide. Every part begins with those that name the rows."""
    columns = zip(text.header, *text.rows, strict=True)
    widths = [GAP + max(cell_len(line) for cell in column for line in cell.split("\n")) for column in columns]
    names = list(range(text.text_columns))
    parts = [names.copy()]
    for column in range(text.text_columns, len(widths)):
        if parts[-1] != names and sum(widths[one] for one in (*parts[-1], column)) - 1 > width:
            parts.append(names.copy())
        parts[-1].append(column)
    return parts


def print_table(text: "study.Table") -> None:
    """A table and its notes on standard output. In a terminal, a wide one is printed in parts that fit."""
    console = Console(markup=False, emoji=False, highlight=False, width=None if Console().is_terminal else 400)
    for part in _parts(text, console.width):
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
        for index in part:
            is_text = index < text.text_columns
            table.add_column(
                text.header[index], justify="left" if is_text else "right", overflow="fold", no_wrap=not is_text
            )
        for row in text.rows:
            table.add_row(*(row[index] for index in part))
        console.print(table)
    for line in text.notes:
        typer.echo(line)


@contextlib.contextmanager
def printing_aside() -> Iterator[None]:
    """Send whatever the user's own code prints to standard error, from Python or from below it."""
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(kept, 1)
        os.close(kept)
