"""Tables of text, for a terminal and for LaTeX."""

import math
from typing import NamedTuple

LATEX_MARK = "% Written by jaxhbf, which replaces it at each run. Delete this line to keep your changes."
_ESCAPES = str.maketrans(
    {
        **{mark: f"\\{mark}" for mark in "&%$#_{}"},
        **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "\u00b1": r"$\pm$"},
        **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}"},
        "\n": " ",
    }
)


class Table(NamedTuple):
    """Cells of text. The columns after the first `text_columns` hold numbers, and `notes` go below."""

    header: list[str]
    rows: list[list[str]]
    text_columns: int
    notes: list[str]


def interval(mean: float, margin: float) -> str:
    """A mean with the half width of its interval, as far as they are defined."""
    if math.isnan(mean):
        return "-"
    return f"{mean:#.4g}".rstrip(".") + ("" if math.isnan(margin) else f" \u00b1 {float(f'{margin:.2g}'):g}")


def as_latex(table: Table) -> str:
    """A `tabular` that needs no package, with all text escaped."""
    header, *rows = (
        " & ".join(cell.translate(_ESCAPES) for cell in row) + r" \\" for row in (table.header, *table.rows)
    )
    columns = ("l" * table.text_columns).ljust(len(table.header), "r")
    notes = [
        rf"\multicolumn{{{len(columns)}}}{{l}}{{\footnotesize {note.translate(_ESCAPES)}}} \\" for note in table.notes
    ]
    lines = [
        rf"\begin{{tabular}}{{{columns}}}",
        r"\hline",
        header,
        r"\hline",
        *rows,
        r"\hline",
        *notes,
        r"\end{tabular}",
    ]
    return "\n".join([LATEX_MARK, *lines, ""])
