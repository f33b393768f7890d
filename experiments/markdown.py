"""Tables for the manual. This is apart from `common`, whose imports would slow the benchmark's processes."""


def table(header: str, rows: list[str]) -> str:
    """A Markdown table from lines whose cells are joined by `|`."""
    return "\n".join([f"| {header} |", "|" + "---|" * (header.count("|") + 1), *(f"| {row} |" for row in rows)]) + "\n"
