"""The interface of a method, and the rules that each one owns."""

import abc
import dataclasses
import math
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxhbf.hardware.architecture import Architecture, Settings
from jaxhbf.hardware.beamformer import Design
from jaxhbf.methods.problem import Outline, Problem, Report
from jaxhbf.metrics.series import RATE
from jaxhbf.numerics import checks
from jaxhbf.numerics.modules import Named, checked_count
from jaxhbf.topology.topology import Topology

Hardware = type[Architecture] | tuple[type[Architecture], ...]
"""The architectures that a method serves."""
EndDesign = tuple[Settings, Report]
"""One end's settings, and how they were found."""


SAMPLE = 128
ANTENNAS_PER_SAMPLE = 256
"""A search looks at `SAMPLE` subcarriers for every so many antennas. At a bandwidth of a tenth of the carrier, that is
ten subcarriers for each beamwidth by which a beam can squint."""
FADING_SAMPLE = 1024
ANTENNAS_PER_PATH = 16
"""With fewer antennas than this for each path, the paths overlap and the channel fades from one subcarrier to the next.
A search would then fit the fading of a small sample, which costs a downlink 2 to 4%. It takes `FADING_SAMPLE`."""


class Derivative(NamedTuple):
    """How a built-in method's design follows the problem, to first order. Discrete settings are held.

    Attributes:
        water_filling: Whether a link's power is water-filled, and not shared equally.
        zero_forcing: Whether a downlink's precoder is zero-forcing, and not WMMSE.
        from_a_list: Whether the settings are picked from a fixed list, and so are discrete on any hardware.
        settings: From (problem, method, key, design) to each end's continuous settings, right to first order.
            Without it, only discrete hardware has a derivative.
    """

    water_filling: bool
    zero_forcing: bool = False
    from_a_list: bool = False
    settings: Callable[..., list[Settings]] | None = None


class Method(Named):
    """A way to choose a design, in JAX. Its fields are its settings. For your own, subclass it and write `__call__`.

    Attributes:
        name: In tables and plots; the class's name by default.
        source: Who published it.
        hardware: The architectures that it fits; all by default.
        links: Whether it designs a link.
        downlinks: Whether it designs a downlink. This is off by default.
        uplinks: Whether it designs an uplink. This is off by default.
        unlike_ends: Whether the ends may differ, each within `hardware`. This is off by default.
        user_arrays: Whether its downlink may have users with arrays. This is off by default.
        corrected: The last release of jaxhbf that changed its results. A study computes older chunks again.
        uses_geometry: Whether it depends on where the antennas are.
        follows_goals: Whether it designs for the problem's objective and power limit. A built-in method that does not
            keeps its own objective, and is scaled down to the limit. Until yours says so, its results have a note.
        as_written: Whether a built-in method is differentiated as it is written, as a user's own is, and by no rule.
        quantities: The quantity that each of its solvers' histories records. One that is not here is its own name.
    """

    source: ClassVar[str] = "yours"
    hardware: ClassVar[Hardware] = Architecture
    links: ClassVar[bool] = True
    downlinks: ClassVar[bool] = False
    uplinks: ClassVar[bool] = False
    unlike_ends: ClassVar[bool] = False
    user_arrays: ClassVar[bool] = False
    corrected: ClassVar[str] = "0"
    uses_geometry: ClassVar[bool] = False
    follows_goals: ClassVar[bool] = False
    as_written: ClassVar[bool] = False
    quantities: ClassVar[dict[str, str]] = {}

    def __check_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if field.type is int or (field.type == int | None and value is not None):
                object.__setattr__(self, field.name, checked_count(self, field))
            elif field.type is bool:
                checks.instance(field.name, value, bool | np.bool_, "True or False")
            elif field.type is float or (field.type == float | None and value is not None):
                checks.scalar(field.name, value, least=0)

    def check(self, architecture: Architecture, tx_antennas: int, rows: int) -> None:
        """Refuse, before any work, sizes that this method cannot handle. A downlink has a row for each stream."""

    @classmethod
    def serves(cls, hardware: type[Architecture], topology: str) -> bool:
        """Whether its flags allow this kind of transmitter in a "link", a "downlink" or an "uplink"."""
        served = {"link": cls.links, "downlink": cls.downlinks, "uplink": cls.uplinks}
        return issubclass(hardware, cls.hardware) and served[topology]

    def unfit(self, outline: Outline) -> str | None:
        """Why this method cannot design such a problem, or `None` if it can. The default asks the flags and `check`."""
        topology, (tx, *receivers) = outline.topology, outline.architectures
        if not self.serves(type(tx), topology.name):
            return f"{self.name} does not fit the {tx.name} architecture in {topology.in_words}."
        if topology.user_axis and topology.rx_antennas > 1 and not self.user_arrays:
            return f"{self.name} serves single-antenna users only."
        if outline.unlike_ends and not self.unlike_ends:
            return f"{self.name} needs the same architecture at the transmitter and the receiver."
        if outline.unlike_ends and not isinstance(receivers[0], self.hardware):
            return f"{self.name} does not fit the {receivers[0].name} architecture at the receiver."
        if topology.has_users:
            sizes = [(tx, topology.tx_antennas, topology.users * topology.streams_each(outline.streams))]
        elif outline.unlike_ends:
            sizes = list(zip(outline.architectures, topology.antennas, topology.antennas, strict=True))
        else:
            sizes = [(tx, topology.tx_antennas, topology.rx_antennas)]
        try:
            for hardware, antennas, rows in sizes:
                self.check(hardware, antennas, rows)
        except checks.InputError as refusal:
            return str(refusal)
        return None

    def ignored_settings(self, outline: Outline) -> dict[str, str]:
        """The fields that play no part in such a problem, each with the reason. A study that sets one says so."""
        return {}

    def own_digital_stage(self, topology: Topology) -> str | None:
        """For analog matrices that are held: "equal-power" or "zero-forcing", or `None` for that of `complete`."""
        return None if topology.has_users or getattr(self, "water_filling", True) else "equal-power"

    def derivative(self, problem: Problem) -> Derivative | str:
        """A built-in method's rule for `differentiable=True`, or why it has none. Yours is taken as written."""
        return "no rule has been written for it"

    def searched_subcarriers(self, problem: Problem) -> int | None:
        """How many subcarriers its analog search looks at. The default, `None`, is all of them."""
        return None

    def with_parameters(self) -> "Method":
        """The method with the array fields that `train` learns. One that leaves them out until then fills them here."""
        return self

    def named_history(self, design: Design, *, keep: bool) -> Design:
        """The design with the quantity of each history, or with no history."""
        history, known = (
            design.history if keep else {},
            {"wmmse": RATE, "users": RATE} | self.quantities | dict(design.quantities),
        )
        quantities = tuple((name, known.get(name, name)) for name in sorted(history))
        return dataclasses.replace(design, history=history, quantities=quantities)

    @abc.abstractmethod
    def __call__(self, problem: Problem, key: PRNGKeyArray) -> Design:
        """Design the beamformers."""


class Searching(Method):
    """A method that searches for analog settings. They serve the whole band, so a sample of a wide one is enough.

    Attributes:
        all_subcarriers: Search on every subcarrier, also where there are more than twice as many as the sample has.
    """

    all_subcarriers: bool = eqx.field(static=True, default=False, kw_only=True)

    def searched_subcarriers(self, problem: Problem) -> int | None:
        channel, antennas = problem.channel, problem.topology.antennas
        apart = channel.left is not None and min(antennas) >= ANTENNAS_PER_PATH * channel.right.shape[1]
        sample = (SAMPLE if apart else FADING_SAMPLE) * math.ceil(max(antennas) / ANTENNAS_PER_SAMPLE)
        return None if self.all_subcarriers or channel.shape[0] <= 2 * sample else sample


class WaterFillingOnLinks(Method):
    """A method whose field `water_filling` sets the powers of a link's streams, and which also serves several users.

    It designs the analog matrices alone, and leaves the digital ones to the topology. So it serves an uplink too.
    """

    uplinks: ClassVar[bool] = True

    def ignored_settings(self, outline: Outline) -> dict[str, str]:
        if outline.topology.sender:
            return {"water_filling": "each user of an uplink has its own power"}
        return {"water_filling": "WMMSE sets the users' powers in a downlink"} if outline.topology.has_users else {}

    def unfit(self, outline: Outline) -> str | None:
        ignored = self.ignored_settings(outline)
        for field in dataclasses.fields(self):
            if field.name in ignored and getattr(self, field.name) != field.default:
                return f"{self.name} cannot obey {field.name}, as {ignored[field.name]}: leave it out."
        return super().unfit(outline)
