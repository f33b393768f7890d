"""The analog networks that a search moves, and what each of them reaches of the channel.

A user's channel is `rx_rows^H tx_rows`, so each end meets a factor of its own, and H is never decomposed. Networks
with the same hardware and sizes are stacked as one `Side`, and so are compiled once.
"""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Int, PyTree

from jaxhbf.channel.channel import Channel
from jaxhbf.hardware.architecture import Aperture, Architecture, Settings, Tapped
from jaxhbf.hardware.digital import Digital
from jaxhbf.kernels.planes import Planes
from jaxhbf.methods.problem import Problem
from jaxhbf.methods.rank import feasible
from jaxhbf.numerics import tiny
from jaxhbf.numerics.dense import adjoint, einsum


def stacked(trees: list[PyTree]) -> PyTree:
    """Trees of one structure as one, with a new first axis."""
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *trees)


def member(tree: PyTree, index: Any) -> PyTree:
    """One of some `stacked` trees. An index past the end gives the last."""
    take = partial(jax.lax.dynamic_index_in_dim, index=index, keepdims=False, allow_negative_indices=False)
    return jax.tree.map(take, tree)


def for_each(function: Callable[..., PyTree], *trees: PyTree) -> PyTree:
    """`jax.vmap(function)(*trees)`. Tracing that takes a while, so a stack of one does without it."""
    if all(len(leaf) == 1 for leaf in jax.tree.leaves(trees)):
        return stacked([function(*jax.tree.map(lambda leaf: leaf[0], trees))])
    return jax.vmap(function)(*trees)


def in_batches(values: Array, batches: int) -> Array:
    """From (subcarrier, ...) to (batch, subcarrier, ...). Each batch spans the band, and a short one begins again."""
    size = -(-len(values) // batches)
    wrapped = jnp.concatenate([values, values[: size * batches - len(values)]])
    return wrapped.reshape(size, batches, *values.shape[1:]).swapaxes(0, 1)


def factors(channel: Channel) -> list[Complex[Array, "_ row antenna"]]:
    """The transmitter's rows, user by user, and a receiver's. Where H itself is smaller, they are H and I."""
    _, rows, antennas = channel.shape
    if channel.left is not None and not channel.downlink and channel.right.shape[1] <= min(rows, antennas) // 2:
        return [channel.right, adjoint(channel.left)]
    return [channel.dense(), jnp.eye(channel.rx.antennas if channel.rx else 1, dtype=channel.right.dtype)[None]]


def hears_all(problem: Problem) -> bool:
    """Whether the receivers have a chain for each antenna, so that all analog matrices of full rank hear the same."""
    if problem.topology.ends == 1:
        return True
    aperture = problem.apertures[1]
    return isinstance(problem.architectures[1], Digital) or aperture.chains == aperture.antennas


def dense_analog(analog: Array | Tapped) -> Array:
    """An analog matrix as one array, also if it has delays."""
    return einsum("...ntj,...ktj->...knj", *analog) if isinstance(analog, Tapped) else analog


class Reach(NamedTuple):
    """For each network: F, its rows times F, and `F^H F` or what stands in for it. Those two are as in `tiny`."""

    analog: Array | Tapped
    seen: Array
    gram: Array


class Side(eqx.Module):
    """Networks of the same hardware: one end, both ends of a link, or all users. Their settings are `stacked`.

    Attributes:
        hardware: That of each.
        apertures: Stacked.
        planes: (batch, network, subcarrier, 2 row, antenna): their rows.
        ends: 0 for the transmitter and 1 for a receiver, for each network.
        batches: The parts of the band that the steps look at in turn.
    """

    hardware: Architecture
    apertures: Aperture
    planes: Float[Array, "..."]
    ends: tuple[int, ...] = eqx.field(static=True)
    batches: int = eqx.field(static=True)

    @staticmethod
    def of(problem: Problem, ends: tuple[int, ...], rows: list[Array], batches: int = 1) -> "Side":
        """For these ends of the problem, whose `rows` are those of `factors`."""
        planes = [in_batches(Planes.of(rows[end]).by_subcarrier, min(batches, len(rows[end]))) for end in ends]
        apertures = problem.apertures
        return Side(
            problem.architectures[ends[0]],
            stacked([apertures[end] for end in ends]),
            jnp.stack(planes, 1),
            ends,
            batches,
        )

    def each(self, function: Callable[..., PyTree], *trees: PyTree) -> PyTree:
        """`function(hardware, aperture, ...)` for every network, with its own part of the trees."""
        return for_each(partial(function, self.hardware), self.apertures, *trees)

    def feasible(self, settings: Settings) -> Settings:
        """The nearest settings that the hardware can take, with independent chains."""
        # Under `vmap`, the loop that mends the rank would compile to half as many kernels more.
        return jax.lax.map(lambda own: feasible(self.hardware, *own), (settings, self.apertures)) if settings else {}

    @property
    def single_changes(self) -> int:
        """The number of ways in which one antenna of one network can take one of its `alternatives`."""

        def alternatives(aperture: Aperture) -> Settings:
            return self.hardware.alternatives(self.hardware.initial(jax.random.key(0), aperture), aperture)

        options = jax.eval_shape(lambda: alternatives(member(self.apertures, 0)))
        return next(map(len, options.values()), 0) * self.apertures.antennas * len(self.ends)

    def reach(self, settings: Settings, hardness: Float[Array, ""], batch: Int[Array, ""]) -> Reach:
        """What relaxed settings reach on one batch of the subcarriers."""

        def one(hardware: Architecture, aperture: Aperture, settings: Settings, planes: Array) -> Reach:
            if aperture.frequencies is not None:
                frequencies = member(in_batches(aperture.frequencies, self.batches), batch)
                aperture = dataclasses.replace(aperture, frequencies=frequencies)
            analog, gram = hardware.relaxed(settings, aperture, hardness)
            seen, own_gram = Planes(planes).project(analog)
            return Reach(analog, seen, own_gram if gram is None else tiny.inward(gram))

        return self.each(one, settings, member(self.planes, batch))

    def gathered(self, problem: Problem, by_end: list[Settings]) -> Settings:
        """Its settings, from those of the problem's ends."""
        if self.ends[0] == 1 and problem.topology.user_axis:
            return by_end[1]
        return stacked([by_end[end] for end in self.ends])

    def by_end(self, problem: Problem, trees: PyTree) -> dict[int, PyTree]:
        """The reverse of `gathered`."""
        if self.ends[0] == 1 and problem.topology.user_axis:
            return {1: trees}
        return {end: member(trees, index) for index, end in enumerate(self.ends)}
