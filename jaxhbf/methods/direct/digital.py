"""The digital matrices behind analog networks that are held, for any objective and power limit."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex

from jaxhbf.goals.sensing import Sensing
from jaxhbf.hardware.beamformer import Beamformer, Design, unit_power
from jaxhbf.methods.direct.goal import GoalLandscape
from jaxhbf.methods.direct.search import goal_report, reported, search
from jaxhbf.methods.direct.sensing_gain import toward_gain
from jaxhbf.methods.direct.sides import member
from jaxhbf.methods.direct.uplink import senders_for_goal
from jaxhbf.methods.problem import Problem, digital_stage, within_limit
from jaxhbf.numerics import tiny
from jaxhbf.numerics.dense import abs2, divide, matmul
from jaxhbf.topology.topology import Network


def with_precoder(problem: Problem, networks: list[Network], digital: Complex[Array, "k chain stream"]) -> Design:
    """The design with this digital precoder, and with the receivers' MMSE combiners.

    The search may have left it short of a sensing gain. Rounding may have left a subcarrier a little above the total
    power limit, or above the chosen one.
    """
    (analog, settings), receivers = networks[0], networks[1:]
    if isinstance(problem.objective, Sensing):
        digital = toward_gain(problem, problem.objective, analog, digital)
    at_limit, total = unit_power(analog, digital, problem.limit.over_band), problem.limit.total
    above = total(abs2(at_limit).sum((1, 2), keepdims=True)) < total(abs2(digital).sum((1, 2), keepdims=True))
    design = within_limit(problem, Design(Beamformer(analog, jnp.where(above, at_limit, digital), settings)))
    combiners = problem.topology.combine(digital_stage(problem), design.tx.matrix, receivers)
    return Design.of([design.tx, *combiners])


def digital_for_goal(problem: Problem, networks: list[Network], effort: float = 1.0) -> Design:
    """The best design that is found behind these networks."""
    if problem.topology.sender:
        return senders_for_goal(problem, networks, effort)
    analog, inverse_peaks = networks[0].analog, None
    if analog is not None:
        # A passive network's loss is counted from weights of modulus 1.
        inverse_peaks = divide(1, abs(analog).max(-2, keepdims=True))
        analog = analog * inverse_peaks
    landscape = GoalLandscape.behind(problem, networks[1:], Network(analog, {}))
    runs = landscape.runs(effort)
    found = search(landscape, runs, [None], jax.random.key(0))
    best = found.best
    digital = tiny.outward(best.digital.best.matrix)
    if inverse_peaks is None:
        digital = matmul(landscape.sides[0].hardware.analog(member(best.settings[0], 0), problem.apertures[0]), digital)
    else:
        digital *= inverse_peaks.reshape(-1, digital.shape[1], 1)
    return reported(with_precoder(problem, networks, digital), goal_report(runs, found))
