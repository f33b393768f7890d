"""Tables for the manual. This is apart from `common`, whose imports would slow the benchmark's processes."""

from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def table(header: str, rows: list[str]) -> str:
    """A Markdown table from lines whose cells are joined by `|`."""
    return "\n".join([f"| {header} |", "|" + "---|" * (header.count("|") + 1), *(f"| {row} |" for row in rows)]) + "\n"


def marks(name: str) -> tuple[str, str]:
    """The lines of a page between which a script writes the part of this name."""
    return f"<!-- A script writes {name} here. -->\n\n", f"\n<!-- The end of {name}. -->"


def write_part(name: str, text: str, folder: Path, page: str | None) -> None:
    """Write it into its place in a page of the manual, or without a page into a file of its own in `folder`."""
    if page is None:
        (folder / f"{name}.md").write_text(text, "utf-8")
        return
    (start, end), whole = marks(name), (DOCS / page).read_text("utf-8")
    (DOCS / page).write_text(whole[: whole.index(start)] + start + text + whole[whole.index(end) :], "utf-8")
