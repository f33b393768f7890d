"""Figures as files."""

import os
from pathlib import Path
from typing import Any

import matplotlib

from jaxhbf.io.files import atomic
from jaxhbf.numerics.checks import InputError

KINDS = (".png", ".pdf", ".svg")


def save_figure(figure: Any, path: str | os.PathLike) -> None:
    """Save a figure, or an axes' figure, with fonts that publishers accept. A missing folder is made.

    A name that ends in `.png`, `.pdf` or `.svg` gives that file. Any other gets both `.png` and `.pdf`.
    """
    path = Path(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Choose another folder.") from None
    for file in [path] if path.suffix.lower() in KINDS else [Path(f"{path}.png"), Path(f"{path}.pdf")]:
        kind = file.suffix[1:].lower()
        undated = {"CreationDate": None} if kind == "pdf" else {}
        with atomic(file) as scratch, matplotlib.rc_context({"pdf.fonttype": 42}):
            figure.get_figure(root=True).savefig(scratch, format=kind, dpi=150, metadata=undated, bbox_inches="tight")
