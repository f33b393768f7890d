"""The digital precoder that completes a downlink's analog one."""

import jax
from jaxtyping import Array

from jaxhbf.hardware.architecture import Settings
from jaxhbf.hardware.beamformer import Beamformer, Design
from jaxhbf.methods.link import unit_power
from jaxhbf.methods.method import Problem, Report
from jaxhbf.numerics import tiny
from jaxhbf.numerics.dense import adjoint, matmul
from jaxhbf.solvers.wmmse import wmmse


@jax.jit
def effective_channel(gains: Array, analog: Array) -> tuple[Array, Array]:
    """The users' channels from orthonormal combinations of the chains, and those combinations."""
    root = tiny.whitener(analog)
    return matmul(matmul(gains, analog), root), root


def downlink_design(analog: Array | None, digital: Array, settings: Settings, report: Report) -> Design:
    """A design at the power limit, with the report shaped for one end."""
    steps, history = jax.tree.map(lambda part: part[None], report[1:])
    return Design(Beamformer(analog, unit_power(analog, digital), settings), None, report.status, steps, history)


def complete_downlink(problem: Problem, settings: Settings, report: Report, start: Array | None = None) -> Design:
    """The design with WMMSE behind the analog matrix. It is no worse than the digital precoder `start`."""
    analog = problem.architecture.analog(settings, problem.apertures[0])
    effective, root = effective_channel(problem.user_gains, analog)
    if start is not None:
        start = matmul(adjoint(matmul(analog, root)), matmul(analog, unit_power(analog, start)))
    found = wmmse(effective, problem.weights, start)
    report = report._replace(
        steps=report.steps | {"wmmse": found.steps}, history=report.history | {"wmmse": found.history}
    )
    return downlink_design(analog, matmul(root, found.point), settings, report)
