"""A scheme at one point of a sweep, split into what sets shapes and what is only numbers."""

import dataclasses
import functools
import math
from typing import Any

from jaxhbf.estimation.estimator import Estimator
from jaxhbf.estimation.pursuit import Pursuit
from jaxhbf.goals.limits import PowerLimit, TotalPower
from jaxhbf.goals.objectives import Objective, SumRate
from jaxhbf.hardware.architecture import Architecture
from jaxhbf.hardware.digital import Digital
from jaxhbf.methods.baselines.codebook import Codebook
from jaxhbf.methods.baselines.two_stage import TwoStage
from jaxhbf.methods.method import SAMPLE, Method
from jaxhbf.methods.outside.outside import Outside
from jaxhbf.methods.problem import Outline
from jaxhbf.methods.switch.rounding import TabuFinish
from jaxhbf.metrics.metric import Metric
from jaxhbf.study.scenario.case.channel import ChannelCase
from jaxhbf.study.scenario.case.identity import Static
from jaxhbf.study.scenario.case.shared import EstimationCase, MeasurementCase, SoundingCase
from jaxhbf.study.scenario.parts import Part
from jaxhbf.study.scenario.program import Program
from jaxhbf.study.scenario.questions.metrics import OwnMetric
from jaxhbf.study.scenario.settings import SCHEME_SETTINGS


@dataclasses.dataclass(frozen=True, eq=False)
class Case(Static):
    """A scheme on a channel. `traced` names the numbers that it takes."""

    channel: ChannelCase
    architecture: Architecture
    rx_architecture: Architecture | None
    """The receiver's, if it is not what the transmitter's gives."""
    method: Method
    streams: int
    weights: tuple[float, ...] | None
    traced: tuple[str, ...]
    project: bool
    own: tuple[Part, ...]
    """The user's code, but for the estimator and for metrics that are plain functions."""
    modes: int | None
    """A bound on the channel's rank, if it has one below its size."""
    metrics: tuple[Metric | OwnMetric, ...]
    """They change no design, so they have no part in its identity."""
    objective: Objective
    limit: PowerLimit
    pilots: int | None
    estimator: Estimator | dict[str, Any] | None
    """Of a plain function, its name and its options."""
    estimator_part: Part | None
    """The user's code of the estimator."""

    @functools.cached_property
    def for_design(self) -> "Case":
        """Without how the channel is learnt, so that estimators and numbers of pilots share one compiled design."""
        return dataclasses.replace(self, pilots=None, estimator=None, estimator_part=None) if self.pilots else self

    @functools.cached_property
    def sounding(self) -> SoundingCase:
        """What its pilots depend on."""
        assert self.pilots is not None
        return SoundingCase(self.channel, self.architecture, self.rx_architecture, self.pilots, self.limit, self.own)

    @functools.cached_property
    def estimation(self) -> EstimationCase:
        """What its estimate depends on, beside the pilots."""
        assert isinstance(self.estimator, Estimator)
        return EstimationCase(self.estimator, self.estimator_part)

    @functools.cached_property
    def measurement(self) -> MeasurementCase:
        """What the evaluation of its designs depends on."""
        hardware = self.architecture, self.rx_architecture
        return MeasurementCase(self.channel, *hardware, self.weights, self.objective, self.limit, self.own)

    def described(self) -> dict[str, Any]:
        names = ("architecture", "rx_architecture", "method", "streams", "weights", "traced", "project")
        names += ("pilots", "estimator")
        goals = {"objective": self.objective, "limit": self.limit}
        goals = {name: goal for name, goal in goals.items() if not isinstance(goal, SumRate | TotalPower)}
        return self.channel.described() | {name: getattr(self, name) for name in names} | goals

    @property
    def parts(self) -> tuple[Part, ...]:
        return (*self.own, *self.channel.parts, *filter(None, [self.estimator_part]))

    @property
    def programs(self) -> list[Program]:
        """The plain functions that a trial calls."""
        of_metrics = [metric.program for metric in self.metrics if isinstance(metric, OwnMetric)]
        return [part.thing for part in self.parts if part.kind is Program] + of_metrics

    @property
    def architectures(self) -> list[Architecture]:
        """The hardware of each end that has any."""
        return [self.architecture, self.rx_architecture or self.architecture][: self.channel.topology.ends]

    @property
    def outline(self) -> Outline:
        """Its problem, without the channel."""
        unlike = self.rx_architecture is not None
        return Outline(self.channel.topology, self.architectures, unlike, self.streams, self.objective, self.limit)

    @property
    def scheme_settings(self) -> dict[str, Any]:
        """The numeric settings of the architecture and the method, with their defaults."""
        found = vars(self.architecture) | vars(self.method) | {"streams": self.streams}
        found |= {f"rx_{name}": value for name, value in vars(self.rx_architecture or object).items()}
        if isinstance(self.architecture, Digital):
            del found["rf_chains"]
        return {name: found[name] for name in SCHEME_SETTINGS if found.get(name) is not None}

    def takes(self, setting: str) -> bool:
        """Whether one of the `SCHEME_SETTINGS` applies."""
        receiver = [name for hardware in self.architectures[1:] for name in vars(hardware)]
        return setting in {
            "streams",
            *vars(self.architecture),
            *vars(self.method),
            *receiver,
            *(f"rx_{one}" for one in receiver),
        }

    @property
    def working_bytes(self) -> int:
        """A generous estimate of the memory that one design takes."""
        shapes, chains = self.channel.shapes, self.architecture.rf_chains
        antennas, rows = shapes["tx_antennas"], shapes.get("rx_antennas", 0)
        full, entries = min(antennas, rows or 1), shapes["subcarriers"] * antennas * self.channel.topology.rows
        dense = self.modes is None or (self.modes >= full and not self.channel.shapes.get("paths"))
        width = max(chains, 0 if dense or self.modes is None else self.modes) * ((self.channel.users or 0) + 1)
        lines = getattr(self.architecture, "delays", 0) * chains
        # The 160 bytes per entry allow for twenty complex temporaries.
        total = 160 * shapes["subcarriers"] * (antennas + rows) * width + 16 * antennas * lines**2
        total += self._option_bytes()
        if self.pilots:
            # The noise at every antenna, and each direction of the grid as every chain hears it in every symbol.
            heard = max(antennas, rows) if isinstance(self.architecture, Digital) else self.pilots * chains
            searched = min(getattr(self.estimator, "searched_subcarriers", math.inf), shapes["subcarriers"])
            total += 64 * max(antennas, rows) * (shapes["subcarriers"] * self.pilots + int(searched) * heard)
            dense = dense or not isinstance(self.estimator, Pursuit)
        if dense or self.channel.source == "dense" or "estimate_error" in self.traced:
            total += 160 * entries
        elif isinstance(self.method, Outside) or (
            "converter_bits" in self.traced and isinstance(self.architecture, Digital)
        ):
            total += 64 * entries
        return total * (2 if self.channel.double else 1)

    def _option_bytes(self) -> int:
        """The memory that grows with the options of a built-in method or estimator."""
        shapes, method, estimator = self.channel.shapes, self.method, self.estimator
        subcarriers, antennas = shapes["subcarriers"], (shapes["tx_antennas"], shapes.get("rx_antennas", 1))

        def grids(oversampling: int) -> list[int]:
            """The number of directions or beams at each end."""
            sides = (1 + (shapes[f"{end}_rows"] > 1) for end in ("tx", "rx"))
            return [count * oversampling**axes if count > 1 else 1 for count, axes in zip(antennas, sides, strict=True)]

        total = 0
        if isinstance(method, Codebook | TwoStage):
            beams, searched = max(grids(method.oversampling)), min(subcarriers, 2 * SAMPLE)
            total += 32 * beams * (searched * self.architecture.rf_chains + antennas[0] * isinstance(method, TwoStage))
        if isinstance(method, TabuFinish):
            total += 2 * method.memory * max(antennas) * self.architecture.rf_chains
        if isinstance(estimator, Pursuit):
            # The scores of all pairs of directions, and the Gram matrices of the paths.
            total += 32 * math.prod(grids(estimator.oversampling)) + 64 * subcarriers * estimator.most_paths**2
        return total
