"""Writing a scenario as TOML."""

import contextlib
import os
import re
from pathlib import Path
from typing import Any

import tomli_w

from jaxhbf.numerics.errors import InputError
from jaxhbf.study.scenario.settings import SETTINGS
from jaxhbf.study.scenario.tables import Scenario, part_name

MARK = "# Written by jaxhbf choose, which replaces it at each run. Delete this line to keep your changes."


def _plain(value: Any) -> Any:
    """As TOML holds it."""
    if isinstance(value, dict):
        return {key: _plain(one) for key, one in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(one) for one in value]
    if not isinstance(value, bool | int | float | str | Path):
        raise InputError(f"{part_name(value)} is an object in Python, which a scenario file cannot name.")
    if re.search("[\ud800-\udfff]", str(value)):
        raise InputError(f"{str(value)!a} is not valid Unicode, which a scenario file must be.")
    return str(value) if isinstance(value, Path) else value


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
    return f"{MARK}\n{tomli_w.dumps(_plain({name: value for name, value in keys.items() if value != {}}))}"
