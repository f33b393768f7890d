"""What a scenario leaves open, and what describes one candidate."""

import math
from typing import Any, NamedTuple

from jaxhbf.hardware.digital import Digital
from jaxhbf.numerics.errors import InputError
from jaxhbf.study.scenario.case import Case
from jaxhbf.study.scenario.parts import Part
from jaxhbf.study.scenario.resolve import Setup
from jaxhbf.study.scenario.settings import SETTINGS, describe
from jaxhbf.study.scenario.tables import Scenario

ANTENNAS = (2, 4, 6, 8, 12, 16, 20, 24, 32, 40, 48, 64, 80, 96, 128, 160, 192, 256)
GRID = {"rf_chains": (1, 2, 3, 4, 6, 8, 12, 16), "bits": (1, 2, 3, 4), "delays": (2, 4, 8, 16)}
START = {"rf_chains": 4, "bits": 2, "delays": 4}
_ALSO_CHOSEN = ("converter_bits", "pilots")
Grid = dict[str, tuple[int, ...]]


class Family(NamedTuple):
    """The candidates that differ only in their open number of antennas.

    `line` is a scheme and a point of the user's own sweep, by their places. `steps` says how far each other open
    setting is from its start, in places on the grid.
    """

    line: tuple[int, int]
    steps: tuple[int, ...]


class Candidate(NamedTuple):
    """A scheme with one value of every setting."""

    scheme: int
    point: dict[str, Any]
    case: Case
    numbers: dict[str, float]
    power: float
    family: Family


def is_hardware(name: str) -> bool:
    """Whether a setting is the builder's to choose."""
    return SETTINGS[name].part == "scheme" or name.endswith(("antennas", "_rows")) or name in _ALSO_CHOSEN


def _refuse_sweeps(setup: Setup) -> None:
    for name in setup.scenario.swept:
        if not is_hardware(name):
            raise InputError(
                f"{name} cannot be swept here: it is a condition that all candidates share, and not hardware to "
                "choose. Give one value, and choose once for each."
            )
        if setup.source.kind == "dense" and SETTINGS[name].shapes_channel:
            raise InputError(f"A channel file is for one array, so {name} cannot be swept: import paths instead.")


def _ends(setup: Setup, scheme: int) -> list[Part]:
    return [part for part in (setup.parts[scheme].architecture, setup.parts[scheme].rx_architecture) if part]


def is_digital(setup: Setup, scheme: int) -> bool:
    """At both ends, so that its chains follow its antennas, and `rf_chains` only sets its streams."""
    return all(issubclass(part.kind, Digital) for part in _ends(setup, scheme))


def open_settings(setup: Setup, scheme: int) -> list[str]:
    """An architecture that is given as an object has its settings fixed."""
    ends, fixed = _ends(setup, scheme), {*setup.scenario.settings, *setup.scenario.schemes[scheme].settings}
    fixed |= {name for part in ends if not isinstance(part.thing, type) for name in part.fields}
    return [name for name in GRID if name not in fixed and any(name in part.fields for part in ends)]


def searched(setup: Setup, scheme: int) -> list[str]:
    """The open settings that take a scheme's values from the grid."""
    return [] if is_digital(setup, scheme) else open_settings(setup, scheme)


def least_chains(setup: Setup) -> int:
    """Enough for every stream that the scenario asks for."""
    given = setup.source.fixed | {name: max(values) for name, values in setup.scenario.settings.items()}
    users, streams = given.get("users", 1), given.get("streams", 1)
    return users * streams if given.get("user_antennas", 1) > 1 else max(users, streams)


def open_grid(setup: Setup) -> Grid:
    """Values for each setting that the user has left open."""
    _refuse_sweeps(setup)
    given, grid = setup.scenario.settings, {}
    ends = ("tx_antennas",) if "users" in given else ("tx_antennas", "rx_antennas")
    if setup.source.kind != "dense" and "antennas" not in given and (left := [end for end in ends if end not in given]):
        rows = math.lcm(*(count for end in left for count in given.get(end.replace("antennas", "rows"), ())))
        grid["antennas" if len(left) == len(ends) else left[0]] = tuple(
            sorted({-(-n // rows) * rows for n in ANTENNAS})
        )
    names = {name for scheme in range(len(setup.parts)) for name in searched(setup, scheme)}
    values = GRID | {"rf_chains": tuple(sorted({*GRID["rf_chains"], least_chains(setup)}))}
    return grid | {name: values[name] for name in GRID if name in names}


def _matters(setup: Setup, candidate: Candidate, name: str) -> bool:
    """Whether the candidate would be another without this setting."""
    try:
        without = setup.resolve(candidate.scheme, {key: one for key, one in candidate.point.items() if key != name})
    except InputError:
        return True
    return (without.case, without.numbers) != (candidate.case, candidate.numbers)


def _own_point(setup: Setup, candidate: Candidate) -> dict[str, Any]:
    """Its point, without the settings of other schemes."""
    taken = candidate.case.scheme_settings.keys() - setup.scenario.schemes[candidate.scheme].settings.keys()
    return {
        name: value
        for name, value in candidate.point.items()
        if SETTINGS[name].part != "scheme" or name in taken or _matters(setup, candidate, name)
    }


def settings_of(setup: Setup, candidate: Candidate) -> dict[str, Any]:
    """Its hardware settings, with the architecture's defaults."""
    case = candidate.case
    found = {name: value for name, value in case.scheme_settings.items() if name not in vars(case.method)}
    found |= setup.source.fixed | _own_point(setup, candidate) | setup.scenario.schemes[candidate.scheme].settings
    if is_digital(setup, candidate.scheme):
        found.pop("rf_chains", None)
    return {name: found[name] for name in SETTINGS if name in found and is_hardware(name)}


def name_of(setup: Setup, candidate: Candidate) -> str:
    """A candidate in words."""
    return f"{setup.scenario.schemes[candidate.scheme].name} with {describe(settings_of(setup, candidate))}"


def scenario_of(setup: Setup, candidate: Candidate, trials: int | None) -> Scenario:
    """The study of this candidate alone."""
    keys = {name: value for name, value in setup.scenario.to_dict().items() if name not in SETTINGS}
    own = {"schemes": [setup.scenario.schemes[candidate.scheme].to_dict()], "trials": trials}
    return Scenario(**keys | own | _own_point(setup, candidate))
