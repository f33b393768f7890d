"""A design for simpler hardware, as one for the hardware that contains it."""

import dataclasses
from functools import partial

from jaxhbf.hardware.architecture import Aperture, Architecture
from jaxhbf.hardware.beamformer import Beamformer, Design
from jaxhbf.methods.problem import Problem, if_unlike


def simpler_problem(problem: Problem) -> Problem | None:
    """The problem on the simpler hardware that each end contains, or `None` if neither contains any."""
    if not any(end.contained() for end in problem.architectures):
        return None
    tx, *rx = (end.contained() or end for end in problem.architectures)
    return dataclasses.replace(problem, architecture=tx, rx_architecture=if_unlike(tx, rx[0]) if rx else None)


def _embedded_end(hardware: Architecture, aperture: Aperture, end: Beamformer) -> Beamformer:
    if hardware.contained() is None or end.analog is None:
        return end
    settings = hardware.embed(end.analog, end.settings, aperture)
    return Beamformer(hardware.analog(settings, aperture), end.digital, settings)


def embedded(problem: Problem, simpler: Design) -> Design:
    """The design for `simpler_problem` with the same matrices, and with the settings of the problem's own hardware."""
    ends = enumerate(zip(problem.architectures, problem.apertures, simpler.ends, strict=True))
    each = problem.topology.each
    return simpler.with_ends([each(index, partial(_embedded_end, *own), end) for index, (*own, end) in ends])
