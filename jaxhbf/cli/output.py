"""Printing, with users' text kept as text."""

import contextlib
import os
import sys
from collections.abc import Iterator

import typer
from rich import box
from rich.console import Console
from rich.table import Table

from jaxhbf import study


def print_table(text: "study.Table") -> None:
    """A table and its notes on standard output."""
    header, rows, text_columns, notes = text
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for index, title in enumerate(header):
        table.add_column(title, justify="left" if index < text_columns else "right", overflow="fold")
    for row in rows:
        table.add_row(*row)
    Console(markup=False, emoji=False, highlight=False, width=None if Console().is_terminal else 400).print(table)
    for line in notes:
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
