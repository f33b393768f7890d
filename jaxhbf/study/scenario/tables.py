"""What a study compares, and on which channels."""

import difflib
import itertools
import re
from pathlib import Path
from typing import Annotated, Any, ClassVar

import pydantic
from pydantic import BaseModel, ConfigDict, Field, PlainValidator

from jaxhbf.hardware.architecture import Architecture
from jaxhbf.io.quantities import plain
from jaxhbf.methods.catalogue import ARCHITECTURES, METHODS
from jaxhbf.numerics.checks import InputError
from jaxhbf.study.scenario.description import changed_fields
from jaxhbf.study.scenario.settings import SCHEME_SETTINGS, SETTINGS, describe

FORMAT_VERSION = 1
MOST_TRIALS = 10**6


class KeyMistake(InputError):
    """A mistake in one key of a scenario, with the keys that lead to it."""

    def __init__(self, place: tuple[str | int, ...], problem: str) -> None:
        name = ".".join(str(part + 1 if isinstance(part, int) else part) for part in place)
        if "schemes" in place and (numbers := [part + 1 for part in place if isinstance(part, int)]):
            name += f" (scheme {numbers[0]}, counting from 1)"
        super().__init__(f"{name}: {problem}" if name else problem)
        self.place, self.problem = place, problem


def key_name(written: str) -> str:
    """A key as typed, in its one spelling."""
    return re.sub(r"[\s-]+", "_", plain(written))


def _nearest(word: str, choices: Any) -> str:
    close = difflib.get_close_matches(word, list(choices), 1, 0.5)
    return f"Did you mean {close[0]!r}?" if close else ""


def _home(name: str) -> str:
    """Where a valid key belongs."""
    if name in SETTINGS or name in ("trials", "seed", "weights", "double"):
        return "A setting of the whole study goes at the top, above the first [table]."
    if name in Scheme.model_fields:
        return "It belongs to a scheme, under [[schemes]]."
    return "It belongs under [channel]." if name in ChannelSource.model_fields else ""


def _named(kind: str, choices: dict[str, Any]) -> PlainValidator:
    def validate(value: Any) -> Any:
        if kind == "architecture" and isinstance(value, Architecture):
            return value
        if not isinstance(value, str):
            raise InputError("give its name, or your own architecture as an object. A method's settings go in options.")
        name = key_name(value).replace("_", "-")
        if name not in choices:
            raise InputError(
                f"there is no {kind} {value!r}. {_nearest(name, choices)} Use one of: {', '.join(choices)}."
            )
        return name

    return PlainValidator(validate)


class _Table(BaseModel):
    """A table of a scenario: keys in any letter case, and a mistake reported with its place."""

    model_config = ConfigDict(extra="forbid", frozen=True)
    numeric: ClassVar[tuple[str, ...]] = ()

    def __init__(self, **given: Any) -> None:
        keys: dict[str, Any] = {}
        valid = [*(name for name in type(self).model_fields if name != "settings"), *self.numeric]
        for written, value in given.items():
            if (name := key_name(written)) not in valid:
                raise KeyMistake(
                    (written,), f"there is no such key here. {_home(name) or _nearest(name, valid)}".strip()
                )
            if name in keys:
                raise KeyMistake((written,), "this key is given twice. Keep one.")
            if value is not None:
                keys[name] = value
        if self.numeric:
            keys["settings"] = {name: self._parse(name, keys.pop(name)) for name in self.numeric if name in keys}
        try:
            super().__init__(**keys)
        except pydantic.ValidationError as errors:
            first = errors.errors()[0]
            cause = first.get("ctx", {}).get("error")
            if isinstance(cause, KeyMistake):
                raise KeyMistake((*first["loc"], *cause.place), cause.problem) from None
            if first["type"] == "model_type":
                raise KeyMistake(
                    first["loc"], 'give a table, like {architecture = "phase"} or {file = "link.mat"}.'
                ) from None
            raise KeyMistake(first["loc"], str(cause or f"{first['msg']}.")) from None

    def _parse(self, name: str, value: Any) -> Any:
        try:
            return SETTINGS[name].sweep(value) if isinstance(self, Scenario) else SETTINGS[name].parse(value)
        except InputError as error:
            raise KeyMistake((name,), str(error)) from None


class Scheme(_Table):
    """An architecture with a method.

    It also takes `rf_chains`, `streams`, `bits`, `delays`, `max_delay`, `neighbors` and `effort`,
    each one value that overrides the study's.

    Attributes:
        architecture: A name, or from Python your own `Architecture`.
        method: A name.
        label: The name in tables and plots.
        options: Further settings of the method, as `jaxhbf.method` takes them.
    """

    numeric: ClassVar[tuple[str, ...]] = SCHEME_SETTINGS
    architecture: Annotated[Any, _named("architecture", ARCHITECTURES)]
    method: Annotated[str, _named("method", METHODS)] = "direct"
    label: Annotated[str, Field(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f]*$")] | None = None
    options: dict[str, bool | int | float] = {}
    settings: dict[str, Any] = {}

    @property
    def hardware_name(self) -> str:
        """The architecture's name, or the class name of your own."""
        if isinstance(self.architecture, str):
            return self.architecture
        return type(self.architecture).__name__ if self.architecture.name == "custom" else self.architecture.name

    @property
    def name(self) -> str:
        """The label, or one made from what sets this scheme apart."""
        own = {} if isinstance(self.architecture, str) else changed_fields(self.architecture)
        others = {k: v for k, v in own.items() if isinstance(v, int | float) and k not in self.settings} | self.options
        details = ", ".join(filter(None, [describe(self.settings), *(f"{k} = {v}" for k, v in others.items())]))
        return self.label or f"{self.hardware_name} {self.method}" + (f" ({details})" if details else "")

    def to_dict(self) -> dict[str, Any]:
        """The keys that build this scheme again."""
        return {name: value for name, value in self if name != "settings" and value} | self.settings


class ChannelSource(_Table):
    """Where a study's channels come from: the paper's random paths, unless there is a `file`.

    The other attributes are the arguments of `read_channel` and `read_paths`.

    Attributes:
        file: A channel file, a folder of them, a table of paths, saved paths or a DeepMIMO folder.
        estimate: A second channel file with the same axes. Designs see it, and are judged on `file`.
        estimate_variable: The estimate's array. Without `estimate` it is taken from `file`.
        estimate_imaginary: The estimate's imaginary part, if it is an array of its own.
        redraw_gains: Draw each random path's gain anew on every subcarrier, as the authors' code does.
    """

    file: Path | None = None
    axes: str | tuple[str, ...] | None = None
    variable: str | None = None
    conjugate: bool = False
    normalize: bool = False
    angles: str | None = None
    vertical: str | None = None
    decimal: str | None = None
    estimate: Path | None = None
    estimate_variable: str | None = None
    redraw_gains: bool = False
    imaginary: str | None = None
    path_delays: str | None = None
    estimate_imaginary: str | None = None
    traced_power: float | str | None = None
    group_by: str | None = None
    tracer: str | None = None


def _with_gain_on_top(given: dict[str, Any]) -> dict[str, Any]:
    """`gain` is a setting, which can be swept, but it also reads well under `[channel]`."""
    for table, keys in given.items():
        if key_name(table) == "channel" and isinstance(keys, dict):
            for key in (key for key in keys if key_name(key) == "gain"):
                if "gain" in map(key_name, given):
                    raise KeyMistake((table, key), "this key is also given at the top. Keep one.")
                return given | {table: {name: keys[name] for name in keys if name != key}, "gain": keys[key]}
    return given


class Scenario(_Table):
    """A study. It also takes every numeric setting by name, as one value or as a list to sweep.

    Attributes:
        schemes: What to compare; `direct` on all six architectures by default.
        channel: The channels' source.
        trials: 20 random channels by default, all of a channel file's, or up to 100 from imported paths.
        seed: With a trial's number, it fixes all that is random in that trial.
        weights: The users' weights in a downlink.
        double: Compute in double precision.
        version: The scenario format's version.
    """

    numeric: ClassVar[tuple[str, ...]] = tuple(SETTINGS)
    version: Annotated[int, Field(ge=1, strict=True)] = 1
    schemes: Annotated[tuple[Scheme, ...], Field(min_length=1)] = tuple(
        Scheme(architecture=name) for name in ARCHITECTURES
    )
    channel: ChannelSource = ChannelSource()
    trials: Annotated[int, Field(ge=1, le=MOST_TRIALS)] | None = None
    seed: Annotated[int, Field(ge=0, lt=2**31)] = 0
    weights: tuple[Annotated[float, Field(ge=0, allow_inf_nan=False)], ...] | None = None
    double: bool = False
    settings: dict[str, tuple[Any, ...]] = {}

    def __init__(self, **given: Any) -> None:
        version = next((value for key, value in given.items() if key_name(key) == "version"), None)
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise KeyMistake(
                ("version",), f"this jaxhbf reads scenarios up to version {FORMAT_VERSION}: upgrade jaxhbf."
            )
        super().__init__(**_with_gain_on_top(given))
        names = [scheme.name for scheme in self.schemes]
        for index, name in enumerate(names):
            if name in names[:index]:
                raise KeyMistake(("schemes", index), f"two schemes are called {name!r}. Give one another label.")

    @property
    def swept(self) -> dict[str, tuple[Any, ...]]:
        """The settings with more than one value."""
        return {name: values for name, values in self.settings.items() if len(values) > 1}

    def points(self) -> list[dict[str, Any]]:
        """Every combination of the settings, with the last swept one running fastest."""
        return [dict(zip(self.settings, values, strict=True)) for values in itertools.product(*self.settings.values())]

    def to_dict(self) -> dict[str, Any]:
        """The keys that build this scenario again: `Scenario(**scenario.to_dict() | changes)`."""
        nested = {
            "schemes": [scheme.to_dict() for scheme in self.schemes],
            "channel": self.channel.model_dump(exclude_defaults=True),
        }
        return (
            {name: value for name, value in self if name != "settings" and value is not None} | self.settings | nested
        )
