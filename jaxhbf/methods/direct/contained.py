"""Settings of simpler hardware, as those of the hardware that contains it."""

import dataclasses

from jaxhbf.goals.limits import TotalPower
from jaxhbf.hardware.architecture import Aperture, Architecture, Settings
from jaxhbf.methods.problem import Problem, if_unlike, network


def simpler_problem(problem: Problem) -> Problem | None:
    """The problem on the simpler hardware that each end contains, or `None` if neither contains any."""
    if not any(end.contained() for end in problem.architectures):
        return None
    tx, *rx = (end.contained() or end for end in problem.architectures)
    # Under the passive limit, the simpler hardware may have losses that this one has not.
    limit = TotalPower() if problem.limit.is_total_on(problem.architecture) else problem.limit
    rx_architecture = if_unlike(tx, rx[0]) if rx else None
    return dataclasses.replace(problem, architecture=tx, rx_architecture=rx_architecture, limit=limit)


def embedded(problem: Problem, simpler: Problem, settings: list[Settings]) -> list[Settings]:
    """Each end's settings that make the analog matrix that `settings` make in the `simpler` problem."""

    def of_end(end: int, hardware: Architecture, aperture: Aperture, own: Settings) -> Settings:
        if hardware.contained() is None:
            return own
        analog = network(simpler, end, own).analog
        return problem.topology.each(end, lambda matrix, one: hardware.embed(matrix, one, aperture), analog, own)

    ends = zip(problem.architectures, problem.apertures, settings, strict=True)
    return [of_end(end, *own) for end, own in enumerate(ends)]
