"""The steps of a trial that do not depend on the method, so that several schemes share their compiled code."""

import dataclasses
from typing import Any

from jaxhbf.estimation.estimator import Estimator
from jaxhbf.goals.limits import PowerLimit
from jaxhbf.goals.objectives import Objective
from jaxhbf.hardware.architecture import Architecture
from jaxhbf.metrics.metric import Metric
from jaxhbf.study.scenario.case.channel import ChannelCase
from jaxhbf.study.scenario.case.identity import Static
from jaxhbf.study.scenario.parts import Part


@dataclasses.dataclass(frozen=True, eq=False)
class SoundingCase(Static):
    """Pilots through some hardware. All schemes on that hardware share it."""

    channel: ChannelCase
    architecture: Architecture
    rx_architecture: Architecture | None
    pilots: int
    limit: PowerLimit
    own: tuple[Part, ...]

    def described(self) -> dict[str, Any]:
        names = ("architecture", "rx_architecture", "pilots", "limit")
        return self.channel.described() | {name: getattr(self, name) for name in names}

    @property
    def parts(self) -> tuple[Part, ...]:
        return tuple(part for part in self.own if issubclass(part.kind, Architecture | PowerLimit))


@dataclasses.dataclass(frozen=True, eq=False)
class EstimationCase(Static):
    """An estimator in JAX, with its code if it is the user's."""

    estimator: Estimator
    part: Part | None

    def described(self) -> dict[str, Any]:
        return {"estimator": self.estimator}

    @property
    def parts(self) -> tuple[Part, ...]:
        return () if self.part is None else (self.part,)


@dataclasses.dataclass(frozen=True, eq=False)
class MeasurementCase(Static):
    """How a design is evaluated. All methods on the same hardware share it."""

    channel: ChannelCase
    architecture: Architecture
    rx_architecture: Architecture | None
    weights: tuple[float, ...] | None
    objective: Objective
    limit: PowerLimit
    own: tuple[Part, ...]

    def described(self) -> dict[str, Any]:
        names = ("architecture", "rx_architecture", "weights", "objective", "limit")
        return self.channel.described() | {name: getattr(self, name) for name in names}

    @property
    def parts(self) -> tuple[Part, ...]:
        return tuple(part for part in self.own if issubclass(part.kind, Architecture | Objective | PowerLimit | Metric))
