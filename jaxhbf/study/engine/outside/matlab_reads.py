"""The files that MATLAB code may use. Neither interpreter reports them, so they are found by their names."""

import contextlib
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from jaxhbf.study.scenario.reads import quoted

CODE = re.compile(r"\.(m|p|oct|mex\w*)", re.IGNORECASE)


def _functions(folder: Path) -> Iterator[Path]:
    """Those that a folder on the path offers, with its packages, classes and private functions."""
    with contextlib.suppress(OSError):
        for entry in list(folder.iterdir()):
            if entry.name == "private" or entry.name.startswith(("+", "@")):
                yield from _functions(entry)
            elif CODE.fullmatch(entry.suffix):
                yield entry


def named_files(first: Path, folders: Iterable[Path], options: Iterable[str], *, data: bool) -> set[Path]:
    """The code in `folders` that the first file or an option names, and so on. With `data`, any other file too."""
    folders = {first.parent, *folders}
    found, texts = {first}, [first.read_text("utf-8", "replace"), *(f"'{option}'" for option in options)]
    while texts:
        text = texts.pop()
        words = set(re.findall(r"[A-Za-z]\w*", text))
        names = quoted(text) | set(re.findall(r"\b(?:load|run|cd) +([\w./-]+)", text))
        if "cd" in words:  # The current folder is on the path too.
            folders |= {first.parent / name for name in names if os.path.isdir(first.parent / name)}
        functions = (file for folder in folders for file in _functions(folder))
        named = {file for file in functions if file.stem in words or file.parent.name.removeprefix("@") in words}
        places = (folder / f"{name}{suffix}" for folder in folders for name in names for suffix in ("", ".m", ".mat"))
        named |= {file for file in places if (data or file.suffix == ".m") and os.path.isfile(file)}
        for file in {Path(os.path.normpath(file)) for file in named} - found:
            found.add(file)
            with contextlib.suppress(OSError):
                texts += [file.read_text("utf-8", "replace")] if file.suffix == ".m" else []
    return found
