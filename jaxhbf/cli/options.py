"""Flags that several commands share, and the scenario keys that they stand for."""

import contextlib
import inspect
import re
from collections.abc import Callable, Container, Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxhbf.io.quantities import UNITS, quantity, show, unit_scale
from jaxhbf.numerics.errors import InputError
from jaxhbf.study.scenario.keys import KeyMistake
from jaxhbf.study.scenario.settings import DEFAULTS, SETTINGS

CHANNEL_FLAGS: dict[str, tuple[type, str]] = {
    "axes": (
        str,
        "The axes in order, from rx, tx, user, subcarrier, subband, trial, path, tap, reim; _ drops a length of 1.",
    ),
    "variable": (str, "Which array (H, H{2}, data.H, group/H; H{:} stacks all cells), or which DeepMIMO transmitter."),
    "subcarrier_order": (str, "rising (the default), or fft if the file starts at the carrier, as an FFT does."),
    "tx_order": (
        str,
        "rows (the default); columns, with --tx-rows; or the array, or the file, of each stored antenna's place.",
    ),
    "rx_order": (str, "The same for the receiver, or for each user."),
    "conjugate": (bool, "The file stores h of y = h^H x."),
    "normalize": (bool, "Scale each trial to unit mean power per entry."),
    "estimate": (Path, "Imperfect CSI: design on this file's channel, and rate on the true one."),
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
    "random_phases": (bool, "Draw phases from the seed, for a table of paths that has only their powers."),
}
KEY_FLAGS: dict[str, tuple[Any, str]] = {
    "seed": (int, "The seed of all random numbers; 0 by default."),
    "weights": (str, "The users' weights, such as 1,1,2,0.5."),
    "double": (bool, "Compute in double precision."),
    "rx_architecture": (str, "The receiver's or each user's hardware; the transmitter's by default."),
    "option": (list[str], "NAME=VALUE, for every method that takes it. Repeatable."),
    "project": (bool, "Replace an infeasible design of yours with the nearest feasible one."),
    "timeout": (str, "The time limit in seconds for one call of your own function."),
    "metric": (
        list[str],
        "What to report beside the rate: ber, bound, nmse, or your own: mine.py:measure. Repeatable.",
    ),
    "objective": (str, "sum-rate (the default), proportional-fair, max-min, sensing; or your own: mine.py:value."),
    "power_limit": (str, "total (the default), per-antenna, passive; or your own: mine.py:Class."),
    "targets": (str, "The azimuths of the sensing targets in degrees, such as -30,20."),
    "estimator": (
        list[str],
        "For --pilots: refined (the default), somp, somp-flat, least-squares; or your own: mine.py:estimate, mine.m. "
        "Repeatable.",
    ),
    "split": (str, "train: training channels, which no study uses. test: a file's channels that no training uses."),
    "user_gains": (str, "Each user's gain in dB, such as 0,-10,-20,-30."),
    "no_squint": (bool, "The arrays respond on every subcarrier as at the carrier: in this file, or in the model."),
}
Style = Annotated[str | None, typer.Option(help="ieee: plots of one journal column.", metavar="default|ieee")]
NoBands = Annotated[bool, typer.Option("--no-bands", help="Leave the confidence bands out of the plots.")]
AllowCode = Annotated[bool, typer.Option("--allow-code", help="Run the code that a scenario or a stored study names.")]


def flag(name: str) -> str:
    """A key's flag."""
    return "--" + name.replace("_", "-")


def with_flags(reading: Iterable[str] = tuple(CHANNEL_FLAGS), *, keys: bool = True) -> Callable[[Callable], Callable]:
    """Give a command, as `**flags`, one for each way to read a file, and with `keys` one for each setting."""

    def parameter(name: str, kind: Any, text: str, panel: str | None, metavar: str | None = None) -> inspect.Parameter:
        option = typer.Option(flag(name), help=text, rich_help_panel=panel, metavar=metavar, show_default=False)
        default = False if kind is bool else None
        return inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, option]
        )

    def decorate(command: Callable) -> Callable:
        parameters = [p for p in inspect.signature(command).parameters.values() if p.kind is not p.VAR_KEYWORD]
        parameters += [parameter(name, *KEY_FLAGS[name], None) for name in KEY_FLAGS if keys]
        parameters += [parameter(name, *CHANNEL_FLAGS[name], "Reading the file") for name in reading]
        for name, setting in SETTINGS.items() if keys else ():
            text = ": ".join(filter(None, (setting.label, setting.note))) + "."
            if name in DEFAULTS:
                text += f" Random channels have {show(DEFAULTS[name], setting.unit)} by default."
            parameters.append(
                parameter(name, list[str], text, setting.panel, "|".join(setting.words) or setting.unit or "N")
            )
        command.__signature__ = inspect.Signature(parameters)  # pyright: ignore
        command.__annotations__ = {p.name: p.annotation for p in parameters}
        return command

    return decorate


def pairs(name: str, texts: Iterable[str]) -> Iterator[tuple[str, str]]:
    """A flag's values, each `NAME=VALUE`."""
    for text in texts:
        key, equals, value = (part.strip() for part in text.partition("="))
        if not (key and equals and value):
            raise InputError(f"{flag(name)} takes NAME=VALUE, not {text!r}.")
        yield key.replace("-", "_"), value


def _option_value(text: str) -> bool | int | float | str:
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return {"true": True, "false": False}.get(text.lower(), text)


def given(flags: dict[str, Any]) -> dict[str, Any]:
    """The flags that were on the command line, as keys."""
    keys = {name: value for name, value in flags.items() if value is not None and value is not False and value != []}
    if "weights" in keys:
        try:
            keys["weights"] = [quantity(part, "") for part in keys["weights"].strip("[]").replace(",", " ").split()]
        except InputError as error:
            raise InputError(f"--weights: {error}") from None
    for name, text in pairs("option", keys.pop("option", ())):
        keys.setdefault("options", {}).setdefault(name, []).append(_option_value(text))
    return keys


@contextlib.contextmanager
def as_flags(only: Container[str] | None = None) -> Iterator[None]:
    """Name a mistake in a key by its flag. With `only`, the other keys came from a file."""
    try:
        yield
    except KeyMistake as mistake:
        if only is not None and str(mistake.place[0]) not in only:
            raise
        if mistake.place[0] == "schemes" and len(mistake.place) == 2:
            raise InputError("--architecture and --method name one scheme twice: name each once.") from None
        name = next(part for part in reversed(mistake.place) if isinstance(part, str))
        raise InputError(f"{flag(name)}: {mistake.problem}") from None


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
