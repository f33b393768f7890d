"""What a trial's channel is compiled for."""

import dataclasses
from typing import Any

import jax.numpy as jnp

from jaxhbf.channel.arrays import AntennaArray, upa
from jaxhbf.channel.band import Band
from jaxhbf.channel.models.paper import Paper
from jaxhbf.study.scenario.case.identity import Static
from jaxhbf.study.scenario.parts import Part
from jaxhbf.study.scenario.settings import SETTINGS
from jaxhbf.topology.catalogue import topology_for
from jaxhbf.topology.topology import Topology


@dataclasses.dataclass(frozen=True, eq=False)
class ChannelCase(Static):
    """How a trial's channel is made. `shapes` has the settings that are not traced, by name."""

    source: str
    shapes: dict[str, Any]
    model: Part | None
    rank: int | None
    redraw_gains: bool
    double: bool
    normalize: bool
    """For matrices per path or tap: scale the channel to unit mean power once it is on the band."""
    user_gains: tuple[float, ...] | None
    training: bool = False
    """Its trials are numbered past those of any study, and so have other keys whatever the seed."""
    no_squint: bool = False
    taps: bool = False
    """The source's matrices are delay taps."""
    normalized_estimate: bool = False
    sparse_band: bool = False
    """These two are as in the `Source`, whose digest covers them."""

    def described(self) -> dict[str, Any]:
        model = None if self.model is None or self.model.thing is Paper else self.model.thing
        names = ("source", "rank", "redraw_gains", "double", "normalize", "user_gains", "no_squint", "taps")
        rest = {name: getattr(self, name) for name in names}
        return self.shapes | rest | {"model": getattr(model, "__name__", model)}

    @property
    def parts(self) -> tuple[Part, ...]:
        return () if self.model is None else (self.model,)

    @property
    def users(self) -> int | None:
        """The number of users as a channel model takes it, which is `None` for a link."""
        return self.shapes.get("users")

    @property
    def topology(self) -> Topology:
        """Who talks to whom."""
        return topology_for(self.shapes["tx_antennas"], self.shapes.get("rx_antennas"), self.users)

    def model_with(self, numbers: dict[str, Any]) -> Any:
        """The model in JAX, with its settings."""
        assert self.model is not None
        values = {name: value for name, value in (self.shapes | numbers).items() if name in self.model.fields}
        values = {name: SETTINGS[name].in_python(value) for name, value in values.items()}
        return self.model.with_settings(values | ({"redraw_gains": True} if self.redraw_gains else {}))


def geometry(case: ChannelCase, numbers: dict[str, Any]) -> tuple[Band | None, AntennaArray, AntennaArray | None]:
    """The band, if it is known, and the arrays."""
    shapes, known = case.shapes, "carrier" in numbers and "bandwidth" in numbers

    def array(end: str) -> AntennaArray:
        turns = jnp.radians(jnp.array([numbers.get(f"{end}_{turn}", 0.0) for turn in ("yaw", "pitch", "roll")]))
        return upa(
            shapes[f"{end}_rows"],
            shapes[f"{end}_antennas"] // shapes[f"{end}_rows"],
            numbers.get("spacing", 0.5),
            orientation=turns,
            centered=case.source == "paths" or "distance" in numbers,
            element=shapes.get(f"{end}_element", shapes.get("element", "isotropic")),
        )

    band = None
    if known:
        band = Band(numbers["carrier"], numbers["bandwidth"], shapes["subcarriers"], squint=not case.no_squint)
    return band, array("tx"), array("rx") if case.topology.ends > 1 else None
