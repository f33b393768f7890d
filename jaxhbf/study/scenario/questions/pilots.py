"""How a scheme learns its channel, from the scenario's keys."""

from collections.abc import Iterator
from typing import Any

from jaxhbf.estimation.estimator import Estimator
from jaxhbf.estimation.outside import OFFERED
from jaxhbf.estimation.pursuit import Refined
from jaxhbf.metrics.estimation import data_share, symbols_each
from jaxhbf.numerics.arguments import named_arguments
from jaxhbf.numerics.errors import InputError
from jaxhbf.study.scenario.parts import Part
from jaxhbf.study.scenario.program import Program
from jaxhbf.study.scenario.source import Source
from jaxhbf.study.scenario.tables import Scheme, part_name


def with_estimators(scheme: Scheme, estimators: tuple[Any, ...]) -> Iterator[Scheme]:
    """The scheme with each of the study's several estimators, unless it has its own."""
    for estimator in estimators if scheme.estimator is None else ():
        label = scheme.label and f"{scheme.label} ({part_name(estimator)})"
        yield scheme.model_copy(update={"estimator": estimator, "label": label})
    yield from [scheme] * (scheme.estimator is not None)


def _refuse_contradictions(part: Part | None, values: dict[str, Any], source: Source) -> None:
    if "pilots" not in values:
        for name in ["estimator"] * (part is not None) + [one for one in ("pilot_snr", "coherence") if one in values]:
            raise InputError(f"{name} is for learning the channel from pilots: give their number with --pilots.")
    elif "estimate_error" in values:
        raise InputError("Give pilots or estimate_error, not both: each is a model of what the design knows.")
    elif part is not None and "estimate" in source.arrays:
        raise InputError("The channel comes with an estimate, so no estimator is run: leave out one of the two.")


def estimator_for(
    part: Part | None, values: dict[str, Any], options: dict[str, Any], source: Source
) -> Estimator | dict[str, Any] | None:
    """The estimator in JAX, or the name and the options of a plain function. It is `None` if none is to be run."""
    _refuse_contradictions(part, values, source)
    if "pilots" not in values or "estimate" in source.arrays:
        return None
    if part is None:
        return Refined(**options)
    taken = {name: value for name, value in options.items() if part.takes_option(name, OFFERED)}
    if part.kind is not Program:
        return part.with_settings(taken)
    named_arguments(part.thing, part.thing.label, dict.fromkeys(OFFERED), taken)
    return {"name": part.thing.label, "options": taken}


def share_for_data(values: dict[str, Any], users: int) -> float | None:
    """The net rate over the rate, if the coherence time is given."""
    if "coherence" not in values:
        return None
    if (share := data_share(values["pilots"], users, values["coherence"])) < 0:
        sent = users * symbols_each(values["pilots"], users)
        raise InputError(f"{sent} pilot symbols do not fit into a coherence time of {values['coherence']}.")
    return share
