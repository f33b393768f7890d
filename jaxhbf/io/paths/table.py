"""Paths from a table with one path a row."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxhbf.io.paths.path_set import PathSet, path_set, traced_fields
from jaxhbf.io.paths.spreadsheet import decimal_mark, number, read_table
from jaxhbf.io.quantities import UNITS, unit_scale
from jaxhbf.numerics.checks import InputError

_LEVELS = ("db", "dbm", "dbw", "w", "mw", "linear")
_SHORT_FORMS = {r"\bzo([ad])\b": r"ao\1 zenith", r"\beo([ad])\b": r"ao\1 el", r"\b(rx|tx|ue|user|receiver)id\b": r"\1"}
_FILLER = {"in", "path", "of", "angle", "id", "index", "number", "no"}
_ENDS = {"aod": "aod", "departure": "aod", "dod": "aod", "aoa": "aoa", "arrival": "aoa", "doa": "aoa"}
_VERTICAL = {"zenith": "zenith", "zen": "zenith", "elevation": "elevation", "el": "", "elev": "", "theta": ""}
_NAMES = {
    **dict.fromkeys(("receiver", "rx", "user", "ue"), "receiver"),
    **dict.fromkeys(("transmitter", "tx", "bs"), "transmitter"),
    **dict.fromkeys(("delay", "toa", "tau", "arrival time"), "delay"),
    **dict.fromkeys(("power", "gain", "gain power", "power received"), "power"),
    **dict.fromkeys(("loss", "pathloss"), "loss"),
    **dict.fromkeys(("amplitude", "magnitude"), "amplitude"),
    **dict.fromkeys(("real", "gain real", "gain re"), "real"),
    **dict.fromkeys(("imag", "gain imag", "gain im", "gain imaginary"), "imag"),
    "phase": "phase",
    "distance tx": "tx_distance",
    "distance rx": "rx_distance",
}


class _Column(NamedTuple):
    """What a header cell names, its unit, and for a vertical angle what it is measured from."""

    field: str
    unit: str
    vertical: str
    title: str


def _column(title: str) -> _Column | None:
    words = re.findall(r"[^\W_]+|°", title)
    bracketed = re.search(r"[(\[]\s*(.*?)\s*[)\]]", title)
    unit = ""
    if bracketed:
        unit, words = bracketed[1], re.findall(r"[^\W_]+", title.replace(bracketed[0], " "))
    elif len(words) > 1 and (words[-1] in _LEVELS or any(unit_scale(words[-1], kind) for kind in ("s", "deg", "m"))):
        unit = words.pop()
    text = " ".join(words)
    for short, spelt in _SHORT_FORMS.items():
        text = re.sub(short, spelt, text)
    words = sorted(set(text.split()) - _FILLER)
    if " ".join(words) in _NAMES:
        return _Column(_NAMES[" ".join(words)], unit, "", title)
    ends, rest = (
        {_ENDS[word] for word in words if word in _ENDS},
        [word for word in words if word not in _ENDS],
    )
    if len(ends) == 1 and rest in ([], ["az"], ["azimuth"], ["phi"]):
        return _Column(ends.pop(), unit, "", title)
    if len(ends) == 1 and len(rest) == 1 and rest[0] in _VERTICAL:
        return _Column(f"{ends.pop()}_zenith", unit, _VERTICAL[rest[0]], title)
    return None


def _converted(path: Path, column: _Column, values: np.ndarray, angles: str | None, vertical: str | None) -> np.ndarray:
    """A column in radians, seconds, metres or amplitude."""
    where = f"{path}, column {column.title!r}"
    if column.field in ("real", "imag", "amplitude") and column.unit in ("", "linear"):
        return values
    if column.field in ("power", "loss", "amplitude", "real", "imag"):
        if column.unit != "db" or column.field in ("real", "imag"):
            raise InputError(
                f"{where}: give the path's gain as 'power (dB)' relative to the transmit power, 'loss (dB)' "
                "or 'amplitude'."
            )
        if column.field == "loss" and (values < 0).any():
            raise InputError(f"{where} has negative losses: if they are gains, call it 'gain (dB)'.")
        return 10 ** (np.clip(-values if column.field == "loss" else values, -6000, 6000) / 20)
    kind = {"delay": "s", "tx_distance": "m", "rx_distance": "m"}.get(column.field, "deg")
    scale = unit_scale(column.unit or (angles if kind == "deg" else None) or "", kind)
    if scale is None:
        flag = ", or give --angles" if kind == "deg" and not column.unit else ""
        raise InputError(f"{where}: put its unit in the header, one of ({'), ('.join(UNITS[kind])}){flag}.")
    if kind != "deg":
        if (values < 0).any() or (kind == "m" and not values.all()):
            raise InputError(f"{where} has the value {values.min():g}: it must be positive.")
        return values * scale
    degrees = values * scale
    if column.field.endswith("_zenith"):
        meaning = column.vertical or vertical
        if meaning is None:
            raise InputError(
                f"{where} could count from the zenith or the horizon: give --vertical zenith or --vertical elevation."
            )
        degrees = 90 - degrees if meaning == "elevation" else degrees
        if (abs(degrees - 90) > 90.01).any():
            raise InputError(f"{where} has values that no {meaning} angle takes: correct its name or its unit.")
    return np.radians(degrees)


def _columns(path: Path, header: list[str]) -> dict[str, tuple[int, _Column]]:
    found: dict[str, tuple[int, _Column]] = {}
    for index, column in enumerate(map(_column, header)):
        if column is not None and found.setdefault(column.field, (index, column))[0] != index:
            raise InputError(
                f"{path}: the columns {found[column.field][1].title!r} and {column.title!r} mean the same. Keep one."
            )
        if column is None and re.search(r"zen|elev|azim|ao[ad]", header[index]):
            raise InputError(
                f"{path}: the column {header[index]!r} is unclear. Name it like 'aod azimuth (deg)' or 'aoa "
                "zenith (deg)'."
            )
    gain = found.keys() & {"power", "loss", "amplitude", "phase", "real", "imag"}
    if gain not in ({"real", "imag"}, *({level, "phase"} for level in ("power", "loss", "amplitude"))):
        raise InputError(f"{path}: give each gain once, as 'power (dB)' and 'phase (deg)', or as 'real' and 'imag'.")
    for needed, example in (("delay", "delay (ns)"), ("aod", "aod (deg)"), ("aoa", "aoa (deg)")):
        if needed not in found:
            raise InputError(f"{path} has no column for {needed}: add one such as {example!r}.")
    return found


def read_path_table(path: Path, *, angles: str | None, vertical: str | None, decimal: str | None) -> PathSet:
    """Read a table whose angles follow the ray tracers: arrival points back at the wave's source."""
    header, rows, separator = read_table(path, lambda cells: sum(_column(cell) is not None for cell in cells))
    columns = _columns(path, header)
    if "receiver" not in columns and (line := next((line for line, cells in rows if cells == header), None)):
        raise InputError(
            f"{path}, line {line}: the header is repeated. Delete it, or add a receiver column if it starts "
            "another receiver."
        )
    rows = [row for row in rows if row[1] != header]
    if not rows:
        raise InputError(f"{path} has a header but no paths below it.")
    for line, cells in rows:
        if any(cells[len(header) :]) or len(cells) <= max(index for index, _ in columns.values()):
            raise InputError(
                f"{path}, line {line}: it has {len(cells)} cells, and the header has {len(header)}. "
                "Complete or delete the line, and quote numbers that hold the separator."
            )
    places = {name: columns.pop(name)[0] for name in ("receiver", "transmitter") if name in columns}
    labels = {name: [cells[index] for _, cells in rows] for name, index in places.items()}
    if len(set(labels.get("transmitter", "1"))) > 1:
        raise InputError(f"{path} has several transmitters: keep the rows of one.")
    used = [(line, cells[index]) for line, cells in rows for index, _ in columns.values()]
    mark = {"point": ".", "comma": ","}[decimal] if decimal else decimal_mark(path, used, separator)
    data = {}
    for name, (index, column) in columns.items():
        values = [number(cells[index], mark) for _, cells in rows]
        if None in values:
            line, cells = rows[values.index(None)]
            raise InputError(
                f"{path}, line {line}: {cells[index]!r} in column {column.title!r} is not a number. Correct "
                "or delete the line."
            )
        data[name] = _converted(path, column, np.array(values), angles, vertical)
    if "real" in data:
        gain = data["real"] + 1j * data["imag"]
    else:
        gain = next(data[name] for name in ("power", "loss", "amplitude") if name in data) * np.exp(1j * data["phase"])
    level = np.full(len(rows), np.pi / 2)
    flat = traced_fields(
        gain,
        data["delay"],
        data["aod"],
        data.get("aod_zenith", level),
        data["aoa"],
        data.get("aoa_zenith", level),
    )
    flat |= {name: data[name] for name in ("tx_distance", "rx_distance") if name in data}
    ignored = [title for title in header if title and _column(title) is None]
    source = f"{path}" + (f" (ignoring the columns {', '.join(map(repr, ignored))})" if ignored else "")
    return _by_receiver(path, source, flat, [line for line, _ in rows], labels.get("receiver"))


def _by_receiver(
    path: Path, source: str, flat: dict[str, np.ndarray], lines: list[int], labels: list[str] | None
) -> PathSet:
    """Rows grouped by receiver in order of appearance. A receiver's number is the one that its label ends in."""
    groups: dict[str, list[int]] = {}
    for row, label in enumerate(labels or "0" * len(lines)):
        if not label:
            raise InputError(f"{path}, line {lines[row]}: the receiver is missing. Fill it in on every line.")
        groups.setdefault(
            str(int(whole[1])) if (whole := re.fullmatch(r"'?(\d{1,15})([.,]0*)?", label)) else label, []
        ).append(row)
    index = np.full((len(groups), max(map(len, groups.values()))), -1)
    for place, rows in zip(index, groups.values(), strict=True):
        place[: len(rows)] = rows
    numbers = [int(match[0]) for label in groups if (match := re.search(r"\d{1,15}$", label))]
    if len(set(numbers)) < len(groups):
        numbers = list(range(len(groups)))
        source += f" (numbering the receivers from 0, in their order: {', '.join(list(groups)[:3])} and so on)"
    return path_set(
        source, None, {name: np.where(index >= 0, values[index], 0) for name, values in flat.items()}, numbers
    )
