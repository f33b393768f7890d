"""Users with arrays, seen as single-antenna users."""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from jaxhbf.hardware.beamformer import Beamformer, Design
from jaxhbf.methods.problem import Problem, network
from jaxhbf.methods.rank import feasible
from jaxhbf.numerics.dense import divide
from jaxhbf.topology.topology import Topology


def has_trivial_arrays(topology: Topology) -> bool:
    """Whether the users have arrays of one antenna."""
    return bool(topology.user_axis) and topology.rx_antennas == 1


def rows_as_users(problem: Problem) -> Problem:
    """The downlink in which every receive antenna is a user."""
    channel, topology = dataclasses.replace(problem.channel, rx=None, users=None), problem.topology
    weights = problem.weights.repeat(topology.rx_antennas)
    return dataclasses.replace(problem, channel=channel, weights=weights, streams=topology.rows, rx_architecture=None)


def without_arrays(problem: Problem, method: Callable[[Problem], Design], key: PRNGKeyArray) -> Design:
    """For arrays of one antenna: the design for single-antenna users, with combiners that change nothing."""
    hardware, aperture = problem.architectures[1], problem.apertures[1]
    settings = feasible(hardware, hardware.initial(key, aperture), aperture)
    settings = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (len(problem.weights), *leaf.shape)), settings)
    rx = network(problem, 1, settings)
    found, users = method(rows_as_users(problem)), len(problem.weights)
    digital = jnp.ones((users, problem.channel.shape[0], 1, 1), complex)
    if found.rx is not None:  # An uplink's powers.
        digital = (
            found.rx.digital if rx.analog is None else divide(found.rx.digital, abs(rx.analog).reshape(users, -1, 1, 1))
        )
    return dataclasses.replace(found, rx=Beamformer(rx.analog, digital, rx.settings))
