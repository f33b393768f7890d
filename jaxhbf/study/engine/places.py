"""The files that `study.json` names, counted from the study's folder, so that a project can be moved or shared."""

from pathlib import Path
from typing import Any

from jaxhbf.study.scenario import code
from jaxhbf.study.scenario.parts import PART_KEYS
from jaxhbf.study.scenario.resolve import Setup
from jaxhbf.study.scenario.tables import relocated, stored_form


def stored_scenario(setup: Setup, folder: Path) -> dict[str, Any]:
    """The record's `scenario`, and what finds its files again.

    `from_working_folder` has each relative name as the command saw it, for a study's folder that is moved alone.
    """
    others = {}

    def place(file: Path) -> Path:
        near = any(file.is_relative_to(one) for one in (Path.cwd(), folder.absolute().parent))
        if file.is_absolute() and not near and file.suffix.lower() not in (".py", ".m"):
            return file  # Data from elsewhere stays there when the project moves.
        name = code.relative(whole := file.parent.resolve() / file.name, folder.resolve())
        others[str(name)] = str(code.relative(whole, Path.cwd()))
        return name

    record: dict[str, Any] = {"scenario": stored_form(setup.scenario, place)}
    if (model := setup.source.model) and model.digest:
        record["model_code"] = model.digest
        record |= {"portable_model_code": model.source.digest_from(folder)} if model.source else {}
    return record | ({"from_working_folder": others} if others else {})


def found_again(record: dict[str, Any], folder: Path) -> dict[str, Any]:
    """A record with whole paths, and with the model's digest for the place where it is now."""
    if not (others := record.get("from_working_folder")):
        return record

    def place(name: Path) -> Path:
        first, second = folder.resolve() / name, Path(others[str(name)]).absolute()
        file = second if second.exists() and not first.exists() else first
        return file.parent.resolve() / file.name

    def moved(key: str, value: Any) -> Any:
        if key in PART_KEYS:
            return relocated(value, place)
        return str(place(Path(value))) if key in ("file", "estimate") and value in others else value

    def table(keys: dict[str, Any]) -> dict[str, Any]:
        return {key: moved(key, value) for key, value in keys.items()}

    keys = table(record["scenario"])
    keys |= {"channel": table(keys["channel"]), "schemes": [table(one) for one in keys["schemes"]]}
    if "portable_model_code" in record and (file := code.split(keys["model"])[0]).is_file():
        snapshot = code.Snapshot.of(file)
        if snapshot.digest_from(folder) == record["portable_model_code"]:
            record = record | {"model_code": snapshot.digest}
    return record | {"scenario": keys}
