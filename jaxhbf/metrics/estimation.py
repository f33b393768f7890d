"""What learning the channel from pilots costs: the estimate's error, and the time."""

from collections.abc import Container
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxhbf.channel.channel import Channel, as_channel
from jaxhbf.channel.types import ChannelLike
from jaxhbf.goals.objectives import Objective
from jaxhbf.metrics.metric import Evaluation, Metric, Quantity
from jaxhbf.numerics.dense import abs2, matmul
from jaxhbf.numerics.errors import InputError
from jaxhbf.topology.catalogue import topology_of
from jaxhbf.topology.topology import Topology


def symbols_each(pilots: int, users: int) -> int:
    """The number of pilot symbols that each user sends: all send equally many, and at least one."""
    return max(pilots // users, 1)


def symbols_sent(pilots: int, users: int) -> int:
    """The number of pilot symbols that all users send together."""
    return users * symbols_each(pilots, users) if pilots else 0


def _on_subcarrier(channel: Channel, index: Array) -> Array:
    return channel.right[index] if channel.left is None else matmul(channel.left[index], channel.right[index])


def nmse(estimate: ChannelLike, channel: ChannelLike) -> Float[Array, ""]:
    """The normalised mean squared error `|estimate - H|^2 / |H|^2`, linear, over all subcarriers and users."""
    estimate, channel = as_channel(estimate, factor=False), as_channel(channel, factor=False)
    if estimate.shape != channel.shape:
        raise InputError(f"The estimate has the shape {estimate.shape}, but the channel has {channel.shape}.")

    def energies(index: Array) -> Array:
        true = _on_subcarrier(channel, index)
        return jnp.stack([abs2(_on_subcarrier(estimate, index) - true).sum(), abs2(true).sum()])

    error, energy = jax.lax.map(energies, jnp.arange(channel.shape[0])).sum(0)
    return error / energy


class EstimateError(Metric):
    """`nmse`: the error of the channel that the method was given."""

    name: ClassVar[str] = "nmse"
    quantities: ClassVar[dict[str, Quantity]] = {"nmse": Quantity("NMSE", scale="dB", better="lower")}

    @classmethod
    def implied(cls, topology: Topology, objective: Objective, settings: Container[str]) -> bool:
        return "pilots" in settings

    def __call__(self, evaluation: Evaluation) -> dict[str, Array]:
        return {"nmse": nmse(evaluation.seen, evaluation.channel)}


class NetObjective(Metric):
    """`net-objective`: the objective, of the rates that are left once the pilots are paid for."""

    pilots: int = eqx.field(static=True, default=0)
    coherence: int = eqx.field(static=True, default=0)
    sweep_symbols: int = eqx.field(static=True, default=0)
    name: ClassVar[str] = "net-objective"
    corrected: ClassVar[str] = "0.4.0"
    quantities: ClassVar[dict[str, Quantity]] = {"net_objective": Quantity("Objective of the net rates")}

    def unfit(self, topology: Topology, objective: Objective) -> str | None:
        return None if self.coherence else "net-objective needs --coherence, with --pilots or a beam sweep."

    def __call__(self, evaluation: Evaluation) -> dict[str, Array]:
        symbols = self.sweep_symbols + symbols_sent(self.pilots, topology_of(evaluation.channel).users)
        share = 1 - symbols / self.coherence
        net = evaluation._replace(reception=evaluation.reception._replace(rates=share * evaluation.reception.rates))
        return {"net_objective": evaluation.objective.value(net.delivery())}
