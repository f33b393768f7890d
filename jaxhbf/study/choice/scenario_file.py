"""Writing a scenario as TOML."""

import contextlib
import os
import re
from pathlib import Path
from typing import Any

from jaxhbf.numerics.errors import InputError
from jaxhbf.study.scenario.settings import SETTINGS
from jaxhbf.study.scenario.tables import Scenario, part_name

MARK = "# Written by jaxhbf choose, which replaces it at each run. Delete this line to keep your changes."


def _text(text: str) -> str:
    if re.search("[\ud800-\udfff]", text):
        raise InputError(f"{text!a} is not valid Unicode, which a scenario file must be.")
    escaped = re.sub(r'["\\]', r"\\\g<0>", text)
    return '"' + re.sub(r"[\x00-\x1f\x7f]", lambda found: f"\\u{ord(found[0]):04x}", escaped) + '"'


def _pair(key: str, value: Any) -> str:
    return f"{key if re.fullmatch(r'[A-Za-z0-9_-]+', key) else _text(key)} = {_value(value)}"


def _value(value: Any) -> str:
    if isinstance(value, bool | int | float):
        return repr(value).lower()
    if isinstance(value, str | Path):
        return _text(str(value))
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(_pair(*item) for item in value.items()) + "}"
    raise InputError(f"{part_name(value)} is an object in Python, which a scenario file cannot name.")


def _readable(name: str, value: Any) -> Any:
    """With its unit, unless that would round it."""
    setting = SETTINGS[name]
    with contextlib.suppress(InputError):
        if setting.unit and not setting.whole and setting.parse(setting.text(value)) == value:
            return setting.text(value)
    return value


def scenario_text(scenario: Scenario, folder: Path) -> str:
    """The text of a file in `folder` that `load_scenario` reads as this scenario."""

    def from_folder(file: Path) -> Path:
        whole = file.parent.resolve() / file.name
        with contextlib.suppress(ValueError):  # On another drive there is no relative path.
            if not (relative := os.path.relpath(whole, folder.resolve())).startswith("~"):
                return Path(relative)
        return whole

    keys = scenario.with_files_at(from_folder).to_dict()
    for name, values in scenario.settings.items():
        readable = [_readable(name, value) for value in values]
        keys[name] = readable if len(readable) > 1 else readable[0]
    channel, schemes = keys.pop("channel"), keys.pop("schemes")
    tables = [(MARK, keys), *[("[channel]", channel)] * bool(channel), *(("[[schemes]]", one) for one in schemes)]
    return "\n".join("\n".join([head, *(_pair(*item) for item in table.items()), ""]) for head, table in tables)
