"""The settings that the runs of `direct` begin with."""

import dataclasses
import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, PRNGKeyArray

from jaxhbf.channel.channel import Channel, by_user
from jaxhbf.channel.paths import Paths
from jaxhbf.hardware.architecture import Aperture, Architecture, Settings, aperture_of
from jaxhbf.hardware.beamformer import Design
from jaxhbf.methods.direct.sides import Side
from jaxhbf.methods.directions import strongest_lags
from jaxhbf.methods.problem import Problem
from jaxhbf.methods.rank import take_rows
from jaxhbf.methods.users import rows_as_users
from jaxhbf.numerics.errors import InputError


def random_starts(sides: list[Side], given: list[Settings | None], count: int, key: PRNGKeyArray) -> list[Settings]:
    """Each side's settings for `count` starts, stacked. The first are those that are `given`, if any are."""
    # Keys that differ by a count are independent, and unlike a split this compiles no second generator.
    shape, data = (len(sides), count, max(len(side.ends) for side in sides), 1), jax.random.key_data(key)
    counts = np.arange(1, math.prod(shape) + 1, dtype=data.dtype).reshape(shape)
    keys = jax.random.wrap_key_data(data[None, None, None] + counts, impl=jax.random.key_impl(key))

    def of_side(side: Side, first: Settings | None, keys: Array) -> Settings:
        initial = partial(side.each, lambda hardware, aperture, key: hardware.initial(key, aperture))
        random = jax.vmap(initial)(keys[:, : len(side.ends)])
        return random if first is None else jax.tree.map(lambda rest, one: rest.at[0].set(one), random, first)

    return [of_side(*own) for own in zip(sides, given, keys, strict=True)]


def changed(sides: list[Side], settings: list[Settings], change: Int[Array, ""]) -> list[Settings]:
    """The nearest feasible settings after one of the sides' `single_changes`. A negative index changes nothing."""

    def of_network(hardware: Architecture, aperture: Aperture, own: Settings, index: Array) -> Settings:
        own = hardware.nearest(own, aperture)
        if not (options := hardware.alternatives(own, aperture)):
            return own
        antenna, choice = jnp.divmod(index, next(map(len, options.values())))
        return take_rows(own, options, jnp.full(aperture.antennas, choice), jnp.arange(aperture.antennas) == antenna)

    found = []
    for side, own in zip(sides, settings, strict=True):
        count, networks = side.single_changes, len(side.ends)
        found.append(side.each(of_network, own, change - count // networks * jnp.arange(networks)))
        change -= count
    return found


def cold_starts(problem: Problem, key: PRNGKeyArray) -> list[Settings]:
    """Each end steered at the strongest paths, or random. A user with an array starts as in a link of its own."""
    channel, topology = problem.channel, problem.topology

    def start(end: int, seen: Channel) -> Settings:
        hardware, array = problem.architectures[end], seen.rx if end and seen.rx else seen.tx
        aperture = aperture_of(hardware, array, seen.band)
        steered = hardware.steered(partial(strongest_lags, seen, aperture.chains, transmit=end == 0), aperture)
        return steered or hardware.initial(jax.random.fold_in(key, end), aperture)

    def of_user(matrices: jax.Array, paths: Paths | None) -> Settings:
        return start(1, dataclasses.replace(channel, left=None, right=matrices, paths=paths, users=None))

    if not topology.user_axis:
        return [start(end, channel) for end in range(topology.ends)]
    users = topology.each(1, of_user, by_user(channel.dense(), topology.users), channel.paths)
    return [start(0, rows_as_users(problem).channel), users]


def warm_starts(problem: Problem, earlier: Design, key: PRNGKeyArray) -> list[Settings]:
    """The settings of an earlier design."""
    # Arrays of one antenna are designed for as single-antenna users, so their combiners play no part.
    unused = problem.topology.ends == 1 and earlier.ends[-1].digital.ndim == 4
    given = [end.settings for end in earlier.ends[: 1 if unused else 2]]
    if jax.tree.map(jnp.shape, given) != jax.tree.map(jnp.shape, cold_starts(problem, key)):
        raise InputError("warm_start is a design for other hardware, or for arrays of another size.")
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, float), given)
