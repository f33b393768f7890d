"""The order of `direct`'s passes, for a link and for a downlink to single-antenna users."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxhbf.hardware.architecture import Aperture, Architecture, Settings
from jaxhbf.kernels.analog_rate import AnalogRate, resolvable
from jaxhbf.methods.alternation import Side, alternate, link_modes, passes_for
from jaxhbf.methods.direct.anneal import Point
from jaxhbf.methods.direct.search import Search, link_start
from jaxhbf.methods.problem import Problem, Report
from jaxhbf.numerics.dense import resize
from jaxhbf.solvers.wmmse import scheduled
from jaxhbf.topology.downlink import effective_channel

ROUGH_MODES = 0.3
"""The tolerance of the strongest among many modes, which only the first exploration sees."""


def search_link(
    problem: Problem, starts: list[Settings], search: Search, key: PRNGKeyArray
) -> tuple[list[Settings], Report]:
    """Both ends explore, and then both commit."""

    def run(
        hardware: Architecture, gains: Array, aperture: Aperture, settings: Settings, index: Array
    ) -> tuple[Settings, Array, Report]:
        objective, start = link_start(gains, problem.streams, settings)
        settings, report = search(hardware, aperture, objective, start, index >= 2, jax.random.fold_in(key, index))
        return settings, hardware.analog(settings, aperture), report

    modes = link_modes(problem, ROUGH_MODES)
    sides = [Side(*end) for end in zip(problem.apertures, (modes.tx, modes.rx), starts, strict=True)]
    # Spare modes let the first pass choose those that the hardware reaches best. Spare chains would serve them all.
    spare_chains = problem.apertures[0].chains > problem.streams
    rows = min(modes.gains.shape[1], problem.streams if spare_chains else 2 * problem.streams)
    settings, reports = alternate(
        modes, sides, passes_for(problem, run), streams=problem.streams, rows=rows, passes=4, water=False
    )
    return settings, jax.tree.map(lambda part: part[2:], reports)


def search_downlink(
    problem: Problem, starts: list[Settings], search: Search, key: PRNGKeyArray
) -> tuple[list[Settings], Report]:
    """The transmitter explores, and then commits. Each pass starts with the users that are worth serving by then."""
    hardware, aperture, weights = problem.architecture, problem.apertures[0], problem.weights
    gains, width = resolvable(problem.user_gains), max(len(weights), aperture.chains)

    def run(state: tuple[Settings, Array], index: Array) -> tuple[tuple[Settings, Array], Report]:
        objective, start = AnalogRate.downlink(gains, weights), Point(state[0], scheduled(state[1], weights)[0])
        settings, report = search(hardware, aperture, objective, start, index == 1, jax.random.fold_in(key, index))
        effective = effective_channel(gains, hardware.analog(settings, aperture))[0]
        return (settings, resize(effective, width, 2)), report

    # The users worth serving with a fully digital array are a fair guess at those worth serving here.
    fully_digital = resize(effective_channel(gains, None)[0], width, 2)
    (settings, _), reports = jax.lax.scan(run, (starts[0], fully_digital), jnp.arange(2))
    return [settings], jax.tree.map(lambda part: part[-1], reports)
