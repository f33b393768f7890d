"""The interface of a method, and what it is given."""

import abc
import dataclasses
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxhbf.channel.channel import Channel
from jaxhbf.hardware.architecture import Aperture, Architecture, Settings, aperture_of
from jaxhbf.hardware.beamformer import Design, Status
from jaxhbf.numerics import checks
from jaxhbf.solvers.solution import Solution


class Problem(eqx.Module):
    """The checked arguments of `design`, as a `Method` is given them.

    Attributes:
        channel: The channel, or its estimate.
        architecture: The transmitter's hardware.
        snr: Linear.
        weights: (user,), in a downlink.
        streams: Those of a link, or of each user with an array. For single-antenna users, their number.
        rx_architecture: The receiver's or each user's hardware, or `None` if it is the transmitter's.
    """

    channel: Channel
    architecture: Architecture
    snr: Float[Array, "..."]
    weights: Float[Array, "..."]
    streams: int = eqx.field(static=True)
    rx_architecture: Architecture | None = None

    @property
    def architectures(self) -> list[Architecture]:
        """The transmitter's, then the receiver's or each user's unless the users have no arrays."""
        return [self.architecture, self.rx_architecture or self.architecture][: 1 if self.channel.rx is None else 2]

    @property
    def apertures(self) -> list[Aperture]:
        """One for each of the `architectures`."""
        arrays = [array for array in (self.channel.tx, self.channel.rx) if array is not None]
        return [aperture_of(*end, self.channel.band) for end in zip(self.architectures, arrays, strict=True)]

    @property
    def all_streams(self) -> int:
        """The precoder's columns, which run user by user."""
        return self.streams * (self.channel.users or 1)

    @property
    def user_gains(self) -> Array:
        """A downlink's channel (subcarrier, row, antenna) with the SNR folded in."""
        return jnp.sqrt(self.snr) * self.channel.dense()


class Report(NamedTuple):
    """The fields of a `Design` that tell how it was found. `Report.of()` is that of a closed form."""

    status: Array
    steps: dict[str, Array]
    history: dict[str, Array]

    @staticmethod
    def of(**solutions: Solution) -> "Report":
        """The report on some named solvers."""
        converged = jnp.array([found.converged for found in solutions.values()], bool).all()
        return Report(
            jnp.where(converged, int(Status.CONVERGED), int(Status.STEP_LIMIT)),
            {name: found.steps for name, found in solutions.items()},
            {name: found.history for name, found in solutions.items()},
        )


Hardware = type[Architecture] | tuple[type[Architecture], ...]
"""The architectures that a method serves."""
Outcome = tuple[Settings, Report]
"""One end's settings, and how they were found."""


class Method(eqx.Module):
    """A way to choose a design, in JAX. Its fields are its settings. For your own, subclass it and write `__call__`.

    Attributes:
        name: In tables and plots; the class's name by default.
        source: Who published it.
        hardware: The architectures that it fits; all by default.
        links: Whether it designs a link.
        downlinks: Whether it designs a downlink. This is off by default.
        unlike_ends: Whether the ends may differ, each within `hardware`. This is off by default.
        user_arrays: Whether its downlink may have users with arrays. This is off by default.
        corrected: The last release of jaxhbf that changed its results. A study computes older chunks again.
        uses_geometry: Whether it depends on where the antennas are.
    """

    name: ClassVar[str]
    source: ClassVar[str] = "yours"
    hardware: ClassVar[Hardware] = Architecture
    links: ClassVar[bool] = True
    downlinks: ClassVar[bool] = False
    unlike_ends: ClassVar[bool] = False
    user_arrays: ClassVar[bool] = False
    corrected: ClassVar[str] = "0"
    uses_geometry: ClassVar[bool] = False

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if "name" not in vars(cls):
            cls.name = cls.__name__

    def __check_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if field.type is int or (field.type == int | None and value is not None):
                object.__setattr__(self, field.name, checks.count(field.name, value))
            elif field.type is bool:
                checks.instance(field.name, value, bool | np.bool_, "True or False")
            elif field.type is float:
                checks.scalar(field.name, value, least=0)

    def check(self, architecture: Architecture, tx_antennas: int, rows: int) -> None:
        """Refuse, before any work, sizes that this method cannot handle. A downlink has a row for each stream."""

    @abc.abstractmethod
    def __call__(self, problem: Problem, key: PRNGKeyArray) -> Design:
        """Design the beamformers."""
