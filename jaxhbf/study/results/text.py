"""Tables of text, for a terminal and for LaTeX."""

import html
import math
from typing import Any, NamedTuple

import numpy as np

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

    def _repr_html_(self) -> str:
        """How a notebook shows it."""

        def line(tag: str, cells: list[str]) -> str:
            sides = ["left"] * self.text_columns + ["right"] * len(cells)
            texts = (_as_html(cell) for cell in cells)
            parts = (
                f'<{tag} style="text-align: {side}">{text}</{tag}>' for side, text in zip(sides, texts, strict=False)
            )
            return f"<tr>{''.join(parts)}</tr>"

        rows = "".join(line("td", row) for row in self.rows)
        notes = "".join(f"<p>{_as_html(note)}</p>" for note in self.notes)
        # The classes keep a notebook from reading a label's dollar signs as mathematics.
        table = f"<table><thead>{line('th', self.header)}</thead><tbody>{rows}</tbody></table>"
        return f'<div class="tex2jax_ignore mathjax_ignore">{table}{notes}</div>'


def _as_html(text: str) -> str:
    return html.escape(text).replace("\n", "<br>")


def in_decibels(mean: Any, margin: Any) -> tuple[Any, Any]:
    """A mean power ratio in dB, and the half width of its interval to first order."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return 10 * np.log10(mean), 10 / math.log(10) * np.divide(margin, mean)


def interval(mean: float, margin: float) -> str:
    """A mean with the half width of its interval, as far as they are defined."""
    if math.isnan(mean):
        return "-"
    return f"{mean:#.4g}".rstrip(".") + ("" if math.isnan(margin) else f" \u00b1 {float(f'{margin:.2g}'):g}")


def escaped(text: str) -> str:
    """Text that LaTeX prints as it is."""
    return text.translate(_ESCAPES)


def tabular(header: list[str], rows: list[list[str]], text_columns: int, notes: list[str]) -> str:
    """A `tabular` that needs no package, from lines of the header and cells in LaTeX, and from notes in plain text."""
    width = len(rows[0]) if rows else text_columns
    lines = [
        rf"\begin{{tabular}}{{{('l' * text_columns).ljust(width, 'r')}}}",
        r"\hline",
        *(rf"{line} \\" for line in header),
        r"\hline",
        *(" & ".join(row) + r" \\" for row in rows),
        r"\hline",
        *(rf"\multicolumn{{{width}}}{{l}}{{\footnotesize {escaped(note)}}} \\" for note in notes),
        r"\end{tabular}",
    ]
    return "\n".join([LATEX_MARK, *lines, ""])


def as_latex(table: Table) -> str:
    """The table with all its text escaped."""
    rows = [list(map(escaped, row)) for row in table.rows]
    return tabular([" & ".join(map(escaped, table.header))], rows, table.text_columns, table.notes)
