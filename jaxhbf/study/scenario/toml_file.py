"""Scenarios as TOML files."""

import os
import re
import tomllib
from pathlib import Path

from jaxhbf.io.files import read_text
from jaxhbf.numerics.checks import InputError
from jaxhbf.study.scenario.tables import KeyMistake, Scenario, key_name

EXAMPLE = Path(__file__).parents[1] / "example.toml"
_TOKEN = re.compile(
    r'''(?P<kept>"""[\s\S]*?"""|\'{3}[\s\S]*?\'{3}|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#.*)'''
    r"|(?P<space>[^\S\n]|[\u200b\u2060\ufeff])|(?P<minus>[\u2212\u2013])"
    r"|[\u201c\u201e](?P<quoted>[^\u201c\u201d\"\n]*)[\u201c\u201d]"
)


def _as_typed(text: str) -> str:
    """Outside texts and comments, undo what a word processor or a web page does to spaces, minus signs and quotes."""
    return _TOKEN.sub(lambda m: m["kept"] or (" " if m["space"] else "-" if m["minus"] else f'"{m["quoted"]}"'), text)


def _line_of(text: str, place: tuple[str | int, ...]) -> int | None:
    """The line of the key, or else of the innermost table around it."""
    wanted = tuple(key_name(part) if isinstance(part, str) else part for part in place)
    table: tuple[str | int, ...] = ()
    seen: dict[str, int] = {}
    best = (0, None)
    for number, line in enumerate(text.split("\n"), 1):
        here = ()
        if header := re.match(r"\s*(\[\[?)([^\]=,]+)\]", line):
            name = key_name(header[2])
            seen[name] = seen.get(name, -1) + 1
            here = table = (name, seen[name]) if header[1] == "[[" else (name,)
        elif key := re.match(r"""\s*["']?([\w -]+?)["']?\s*=""", line):
            here = (*table, key_name(key[1]))
        if len(here) > best[0] and wanted[: len(here)] == here:
            best = (len(here), number)
    return best[1]


def load_scenario(path: str | os.PathLike) -> Scenario:
    """Read a scenario file. File names in it count from its own folder."""
    path = Path(path)
    if path.suffix.lower() in (".mat", ".npy", ".npz", ".csv", ".h5", ".hdf5") or path.is_dir():
        raise InputError(
            f"{path} is not a scenario. For a channel, use `jaxhbf design {path}` or `jaxhbf run --channel {path}`."
        )
    text, certain = read_text(path)
    text = _as_typed(text)
    try:
        keys = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f'{path} is not valid TOML: {error}. Put text and units in straight quotes, as in "30 GHz", '
            "write file names with / or in 'single quotes', and give each key once."
        ) from None
    if not certain and not str(keys).isascii():
        raise InputError(f"{path} has accented letters in an unknown code page: save it as UTF-8.")
    if not keys:
        raise InputError(f"{path} sets nothing: `jaxhbf init` writes an example.")
    try:
        scenario = Scenario(**keys)
    except KeyMistake as mistake:
        line = _line_of(text, mistake.place)
        raise InputError(f"{path}{f', line {line}' if line else ''}: {mistake}") from None
    files = {
        name: path.parent / file.expanduser()
        for name in ("file", "estimate")
        if (file := getattr(scenario.channel, name))
    }
    return scenario.model_copy(update={"channel": scenario.channel.model_copy(update=files)})
