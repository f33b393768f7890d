"""Users with arrays: the channel between both ends' chains, and the digital matrices that complete a design."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, PRNGKeyArray

from jaxhbf.channel.channel import by_user
from jaxhbf.hardware.architecture import Settings
from jaxhbf.hardware.beamformer import Beamformer, Design
from jaxhbf.hardware.digital import Digital
from jaxhbf.methods.downlink import downlink_design, effective_channel
from jaxhbf.methods.method import Problem, Report
from jaxhbf.methods.rank import feasible
from jaxhbf.metrics.interference import receive
from jaxhbf.numerics import factor, tiny
from jaxhbf.numerics.dense import adjoint, matmul
from jaxhbf.solvers.blocks import as_rows, block_wmmse


class Network(NamedTuple):
    """One end's analog matrix, `None` if it is fully digital, and its settings. The users' have a user axis first."""

    analog: Array | None
    settings: Settings


def network(problem: Problem, end: int, settings: Settings) -> Network:
    """What the settings make at the transmitter (0) or at the users (1)."""
    hardware, aperture = problem.architectures[end], problem.apertures[end]
    if isinstance(hardware, Digital):
        return Network(None, {})
    if end == 0:
        return Network(hardware.analog(settings, aperture), settings)
    return Network(
        jax.vmap(lambda own: hardware.analog(own, aperture), axis_size=len(problem.weights))(settings), settings
    )


def through_users(blocks: Complex[Array, "user k rx n"], analog: Array | None) -> tuple[Array, Array | None]:
    """The blocks behind orthonormal combinations of each user's chains, and those combinations."""
    if analog is None:
        return blocks, None
    root = jax.vmap(tiny.whitener)(analog)
    if analog.ndim == 3:
        analog, root = analog[:, None], root[:, None]
    return matmul(adjoint(matmul(analog, root)), blocks), root


def from_chains(blocks: Complex[Array, "user k rx antenna"], analog: Array | None) -> tuple[Array, Array]:
    """The blocks from orthonormal combinations of the transmitter's chains, and those combinations.

    A fully digital transmitter needs only the span of the users' channels.
    """
    if analog is None:
        root, triangle = factor.qr(adjoint(as_rows(blocks)))
        return by_user(adjoint(triangle), len(blocks)), root
    rows, root = effective_channel(as_rows(blocks), analog)
    return by_user(rows, len(blocks)), root


def user_blocks(problem: Problem) -> Complex[Array, "user k rx antenna"]:
    """Each user's channel, with the SNR folded in."""
    return by_user(problem.user_gains, len(problem.weights))


def between_chains(problem: Problem, tx: Network, rx: Network) -> tuple[Array, Array]:
    """The `effective` channel of `solvers.blocks`, and the digital precoder that makes its inputs."""
    return from_chains(through_users(user_blocks(problem), rx.analog)[0], tx.analog)


def with_combiners(problem: Problem, found: Design, rx: Network) -> Design:
    """`found` with each user's MMSE combiner behind its analog one. Single-antenna users need none."""
    if problem.channel.users is None:
        return found
    heard, root = through_users(matmul(user_blocks(problem), found.tx.matrix[None]), rx.analog)
    digital = receive(heard).combiners(len(heard))
    return dataclasses.replace(
        found, rx=Beamformer(rx.analog, digital if root is None else matmul(root, digital), rx.settings)
    )


def complete_users(
    problem: Problem, tx: Network, rx: Network, report: Report, *, steps: int = 100, tolerance: float = 1e-4
) -> Design:
    """The design with WMMSE between the analog matrices. If `report` has no solver, the status is WMMSE's."""
    effective, root = between_chains(problem, tx, rx)
    found = block_wmmse(effective, problem.weights, problem.streams, steps=steps, tolerance=tolerance)
    own = Report.of(wmmse=found)
    report = Report((report if report.steps else own).status, report.steps | own.steps, report.history | own.history)
    return with_combiners(problem, downlink_design(tx.analog, matmul(root, found.point), tx.settings, report), rx)


def rows_as_users(problem: Problem) -> Problem:
    """The downlink in which every receive antenna is a user."""
    channel = dataclasses.replace(problem.channel, rx=None, users=None)
    rows = channel.shape[1]
    return Problem(
        channel, problem.architecture, problem.snr, problem.weights.repeat(rows // len(problem.weights)), rows
    )


def without_arrays(problem: Problem, method: Callable[[Problem], Design], key: PRNGKeyArray) -> Design:
    """For arrays of one antenna: the design for single-antenna users, with combiners that change nothing."""
    hardware, aperture = problem.architectures[1], problem.apertures[1]
    settings = feasible(hardware, hardware.initial(key, aperture), aperture)
    settings = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (len(problem.weights), *leaf.shape)), settings)
    rx = network(problem, 1, settings)
    digital = jnp.ones((len(problem.weights), problem.channel.shape[0], 1, 1), complex)
    return dataclasses.replace(method(rows_as_users(problem)), rx=Beamformer(rx.analog, digital, rx.settings))
