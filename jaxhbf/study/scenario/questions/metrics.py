"""The metrics that a study reports: built-in ones, and the user's plain functions."""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

from jaxhbf.goals.objectives import Objective
from jaxhbf.goals.own import OFFERED
from jaxhbf.metrics.catalogue import METRICS
from jaxhbf.metrics.metric import Metric, Quantity
from jaxhbf.numerics.arguments import named_arguments
from jaxhbf.numerics.errors import InputError
from jaxhbf.study.scenario.description import changed_fields
from jaxhbf.study.scenario.parts import Part
from jaxhbf.study.scenario.program import Program
from jaxhbf.topology.topology import Topology


class OwnMetric(NamedTuple):
    """A plain function, with its options. What it returns names its values."""

    program: Program
    options: dict[str, Any]

    @property
    def name(self) -> str:
        """The function's."""
        return self.program.label

    @property
    def quantities(self) -> dict[str, Quantity]:
        """None is known beforehand."""
        return {}

    @property
    def arguments(self) -> list[str]:
        """The names that it is called with."""
        return named_arguments(self.program, self.name, OFFERED, self.options)


def key_of(metric: Metric | OwnMetric) -> str:
    """The name under which its values are stored. It changes with its settings, and with the user's code."""
    if isinstance(metric, OwnMetric):
        program = metric.program
        code = program.snapshot.digest_from(program.snapshot.folder) if program.snapshot else program.digest
        return f"{metric.name} {code} {json.dumps(metric.options, sort_keys=True)}"
    return f"{metric.name} {json.dumps(changed_fields(metric), sort_keys=True)} {metric.corrected}".rstrip()


def asked_metrics(parts: list[Part], settings: dict[str, Any], options: dict[str, Any]) -> Iterator[Metric | OwnMetric]:
    """Those that the scenario names."""
    for part in parts:
        taken = {name: one for name, one in options.items() if part.digest and part.takes_option(name, OFFERED)}
        if lists := [name for name, value in taken.items() if isinstance(value, list)]:
            name = part.thing.label if part.kind is Program else part.kind.name
            raise InputError(f"The metric {name} takes one value of {lists[0]}: return a key for each value instead.")
        if part.kind is not Program:
            yield part.with_settings(settings | taken)
            continue
        own = OwnMetric(part.thing, taken)
        own.arguments  # noqa: B018
        yield own


def all_metrics(
    asked: list[Metric | OwnMetric], topology: Topology, objective: Objective, settings: dict[str, Any]
) -> tuple[Metric | OwnMetric, ...]:
    """Those that go without saying, and then the `asked` ones, each once. One without a meaning here is refused."""
    implied = [
        Part(kind).with_settings(settings) for kind in METRICS.values() if kind.implied(topology, objective, settings)
    ]
    for metric in asked:
        if isinstance(metric, Metric) and (reason := metric.unfit(topology, objective)):
            raise InputError(f"The metric {reason}")
    return tuple({key_of(metric): metric for metric in (*implied, *asked)}.values())
