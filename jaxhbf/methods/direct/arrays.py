"""`direct` for users with arrays: the transmitter and the users in turn, first exploring and then committing.

To the transmitter every stream is a single-antenna user, who listens on one of its user's strongest outputs. By
duality every user is a transmitter, whose link ends behind the base station's MMSE filter against the other users.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxhbf.channel.channel import by_user
from jaxhbf.hardware.architecture import Settings
from jaxhbf.hardware.digital import Digital
from jaxhbf.kernels.analog_rate import AnalogRate, resolvable
from jaxhbf.methods.direct.anneal import Point
from jaxhbf.methods.direct.search import Search, link_start
from jaxhbf.methods.problem import Problem, Report, network
from jaxhbf.methods.rank import feasible
from jaxhbf.numerics import tiny
from jaxhbf.numerics.dense import adjoint, matmul, resize
from jaxhbf.solvers.blocks import as_rows, strongest_outputs
from jaxhbf.solvers.interference import stacked, unstacked
from jaxhbf.solvers.wmmse import scheduled
from jaxhbf.topology.arrays import from_chains, through_users


def _uplinks(reached: Array, sent: Array, streams: int) -> Array:
    """Each user's channel (user, k, input, rx) to the base station, whitened against what the others send."""
    users = len(reached)
    others = (1 - jnp.eye(users)).repeat(streams, 1)[:, None, :, None] * sent[None]
    whitener = unstacked(tiny.ridge(stacked(others)).bottom, users)
    return adjoint(matmul(reached, whitener)) / (users * streams) ** 0.5


def search_arrays(
    problem: Problem, starts: list[Settings], search: Search, key: PRNGKeyArray
) -> tuple[list[Settings], Report]:
    """Both ends' settings, from two passes of the search at each."""
    users, streams, weights = len(problem.weights), problem.streams, problem.weights.repeat(problem.streams)
    blocks = by_user(resolvable(problem.user_gains), users)
    (tx_hardware, rx_hardware), (tx_aperture, rx_aperture) = problem.architectures, problem.apertures
    width = max(len(weights), tx_aperture.chains)
    # With a chain for each antenna, all analog matrices of full rank hear the same.
    hears_all = isinstance(rx_hardware, Digital) or rx_aperture.chains == rx_aperture.antennas
    if hears_all and starts[1]:
        starts = [starts[0], jax.lax.map(lambda own: feasible(rx_hardware, own, rx_aperture), starts[1])]

    def listen(reached: Array, analog: Array | None) -> tuple[Array, Array]:
        """Each stream's channel from the transmitter's antennas, and from its chains."""
        heard = through_users(reached, analog)[0]
        filters = adjoint(strongest_outputs(heard, streams))
        return as_rows(matmul(filters, through_users(blocks, analog)[0])), as_rows(matmul(filters, heard))

    def design_users(reached: Array, settings: Settings, commit: Array, key: PRNGKeyArray) -> Settings:
        analog = network(problem, 1, settings).analog
        # Until they have explored, the users are taken to hear everything.
        rows = jnp.where(commit, listen(reached, analog)[1], listen(reached, None)[1])
        uplinks = _uplinks(reached, rows * jnp.sqrt(scheduled(rows, weights)[0])[..., None], streams)
        through = resize(adjoint(through_users(adjoint(uplinks), analog)[0]), rx_aperture.antennas, 3)
        gains = matmul(adjoint(strongest_outputs(jnp.where(commit, through, uplinks), streams)), uplinks)

        def one_user(user: tuple) -> Settings:
            own_gains, own_settings, own_key = user
            objective, start = link_start(resolvable(own_gains), streams, own_settings)
            return search(rx_hardware, rx_aperture, objective, start, commit, own_key)[0]

        return jax.lax.map(one_user, (gains, settings, jax.random.split(key, users)))

    def one_round(state: tuple, index: Array) -> tuple[tuple, Report]:
        (tx, rx, rows, effective), report = state, Report.of()
        tx_key, rx_key = jax.random.split(jax.random.fold_in(key, index))
        if not isinstance(tx_hardware, Digital):
            objective, start = AnalogRate.downlink(rows, weights), Point(tx, scheduled(effective, weights)[0])
            tx, report = search(tx_hardware, tx_aperture, objective, start, index == 1, tx_key)
        reached = from_chains(blocks, network(problem, 0, tx).analog)[0]
        if not hears_all:
            rx = design_users(reached, rx, index == 1, rx_key)
        rows, effective = listen(reached, None if hears_all else network(problem, 1, rx).analog)
        return (tx, rx, rows, resize(effective, width, 2)), report

    rows = listen(from_chains(blocks, None)[0], None)[0]
    span = from_chains(rows[None], None)[0][0]
    first: Any = (*starts, rows, resize(span, width, 2))
    (tx, rx, *_), reports = jax.lax.scan(one_round, first, jnp.arange(2))
    return [tx, rx], jax.tree.map(lambda part: part[-1], reports)
