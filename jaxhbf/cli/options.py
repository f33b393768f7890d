"""Flags that several commands share."""

import inspect
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxhbf.io.quantities import UNITS, quantity, show, unit_scale
from jaxhbf.numerics.checks import InputError
from jaxhbf.study.scenario.settings import DEFAULTS, SETTINGS
from jaxhbf.study.scenario.tables import KeyMistake

CHANNEL_FLAGS: dict[str, tuple[type, str]] = {
    "axes": (
        str,
        "The axes in order, from rx, tx, user, subcarrier, trial, path, reim; _ drops one of length one.",
    ),
    "variable": (str, "Which array (H, H{2}, data.H, group/H; H{:} stacks all cells), or which DeepMIMO transmitter."),
    "conjugate": (bool, "The file stores h of y = h^H x."),
    "normalize": (bool, "Scale each trial to unit mean power per entry."),
    "estimate": (Path, "Design on this file's channel, and judge on the true one."),
    "estimate_variable": (str, "The estimate's array."),
    "angles": (str, "deg or rad, for a table's columns without a unit."),
    "vertical": (str, "zenith or elevation, for a table's columns called el, theta or elevation."),
    "decimal": (str, "point or comma, for a table whose numbers do not show which."),
    "imaginary": (str, "The array, or the file, that holds the imaginary part."),
    "path_delays": (str, "With a path axis: the array, or the file, of the delays in seconds."),
    "estimate_imaginary": (str, "The estimate's imaginary part."),
    "traced_power": (str, "The transmit power that gave a table's received powers, such as 30dBm."),
    "group_by": (str, "The table's columns that separate its channels, such as run,receiver; or none."),
    "tracer": (str, "insite, sionna, matlab or aodt, in place of the one that a DeepMIMO 4 scenario names."),
}
Seed = Annotated[int | None, typer.Option(help="Fixes all that is random; 0 by default.")]
Weights = Annotated[str | None, typer.Option(help="The users' weights, such as 1,1,2,0.5.")]
Double = Annotated[bool, typer.Option("--double", help="Compute in double precision.")]


def flag(name: str) -> str:
    """A key's flag."""
    return "--" + name.replace("_", "-")


def _panel(name: str) -> str:
    if name.endswith("_power") and name != "transmit_power":
        return "Device power"
    return "Impairments" if name.endswith(("_loss", "_error")) or name in ("converter_bits", "distance") else "Settings"


def with_flags(
    settings: Iterable[str], reading: Iterable[str] = tuple(CHANNEL_FLAGS)
) -> Callable[[Callable], Callable]:
    """Give a command one flag for each numeric setting and each way to read a file, as `**flags`."""

    def parameter(name: str, kind: Any, text: str, panel: str, metavar: str | None = None) -> inspect.Parameter:
        option = typer.Option(flag(name), help=text, rich_help_panel=panel, metavar=metavar, show_default=False)
        default = False if kind is bool else None
        return inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, option]
        )

    def decorate(command: Callable) -> Callable:
        parameters = [p for p in inspect.signature(command).parameters.values() if p.kind is not p.VAR_KEYWORD]
        parameters += [parameter(name, *CHANNEL_FLAGS[name], "Reading the file") for name in reading]
        for name in settings:
            setting = SETTINGS[name]
            text = ": ".join(filter(None, (setting.label, setting.note))) + "."
            if name in DEFAULTS:
                text += f" Random channels have {show(DEFAULTS[name], setting.unit)} by default."
            parameters.append(parameter(name, list[str], text, _panel(name), setting.unit or "N"))
        command.__signature__ = inspect.Signature(parameters)  # pyright: ignore
        command.__annotations__ = {p.name: p.annotation for p in parameters}
        return command

    return decorate


def given(flags: dict[str, Any], names: Iterable[str]) -> dict[str, Any]:
    """Those of `names` that were on the command line."""
    return {name: flags[name] for name in names if flags.get(name) not in (None, False, [], ())}


def common_keys(seed: int | None, weights: str | None, double: bool) -> dict[str, Any]:
    """The scenario keys for `--seed`, `--weights` and `--double`."""
    keys: dict[str, Any] = {"double": True} if double else {}
    if weights is not None:
        try:
            keys["weights"] = [quantity(part, "") for part in weights.strip("[]").replace(",", " ").split()]
        except InputError as error:
            raise InputError(f"--weights: {error}") from None
    return keys if seed is None else keys | {"seed": seed}


def as_flag_error(mistake: KeyMistake) -> InputError:
    """The mistake, named by its flag."""
    name = next(part for part in reversed(mistake.place) if isinstance(part, str))
    return InputError(f"{flag(name)}: {mistake.problem}")


def with_units_joined(arguments: list[str]) -> list[str]:
    """`--carrier 140 GHz` as `--carrier "140 GHz"`, unless a file is named like the unit."""
    joined: list[str] = []
    for word in arguments:
        is_unit = (word.lower() == "dbw" or any(unit_scale(word, unit) for unit in UNITS)) and not Path(word).exists()
        if is_unit and re.fullmatch(r"(.* --[\w-]+=|--[\w-]+ )[-+]?[\d.]+(e[-+]?\d+)?", " ".join(joined[-2:]), re.I):
            joined[-1] += f" {word}"
        else:
            joined.append(word)
    return joined
