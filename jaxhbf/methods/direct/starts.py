"""The settings that `direct` starts from."""

import dataclasses
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from jaxhbf.channel.channel import Channel, by_user
from jaxhbf.channel.paths import Paths
from jaxhbf.hardware.architecture import Settings, aperture_of
from jaxhbf.hardware.beamformer import Design
from jaxhbf.methods.directions import strongest_lags
from jaxhbf.methods.problem import Problem
from jaxhbf.methods.users import rows_as_users
from jaxhbf.numerics.errors import InputError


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
