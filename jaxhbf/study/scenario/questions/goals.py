"""A scheme's objective and power limit, from the scenario's keys."""

import dataclasses
import math
from typing import Any

from jaxhbf.goals.objectives import Objective, SumRate
from jaxhbf.goals.own import OFFERED, OwnObjective
from jaxhbf.goals.sensing import Sensing
from jaxhbf.numerics.errors import InputError
from jaxhbf.study.scenario.parts import Part


def objective_for(
    part: Part | None, targets: tuple[float, ...] | None, values: dict[str, Any], options: dict[str, Any]
) -> Objective:
    """The objective at a point. The gain of `sensing` is set in each trial, as it is a number that may be swept."""
    if part is None:
        return SumRate()
    if part.kind is OwnObjective:
        taken = tuple(sorted(item for item in options.items() if part.takes_option(item[0], OFFERED)))
        own = dataclasses.replace(part.thing, options=taken)
        own.arguments()
        return own
    if part.thing is not Sensing:
        return part.with_settings(options if part.digest else {})
    if not targets or "target_gain" not in values:
        raise InputError("sensing needs directions and a gain: give --targets and --target-gain, as in -30,20 and 6dB.")
    return Sensing([math.radians(target) for target in targets], 1.0)
