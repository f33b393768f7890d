"""The general search: ascend from a few starts, make the settings feasible, and polish what is left."""

import dataclasses
import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxhbf.goals.own import OwnObjective
from jaxhbf.hardware.architecture import Settings
from jaxhbf.hardware.beamformer import Design, unit_power
from jaxhbf.methods.general.ascent import Candidate, ascend_digital, ascend_jointly
from jaxhbf.methods.general.span import Span
from jaxhbf.methods.general.transmitter import Transmitter
from jaxhbf.methods.problem import Problem, network, within_limit
from jaxhbf.methods.rank import feasible, has_full_rank, take_rows
from jaxhbf.numerics.dense import select
from jaxhbf.solvers.solution import improve
from jaxhbf.topology.topology import Network

JOINT_STEPS = 200
DIGITAL_STEPS = 150
MOST_STARTS = 16
STARTS_TIMES_ANTENNAS = 128
"""A small array has few settings, each of which matters, so it gets more starts. They are cheap there."""
MOST_CHANGES = 128
"""With more single changes than this, none of them matters much, and scoring each would cost more than the ascent."""
SETTLE_STEPS = 20


def _settled(transmitter: Transmitter, start: Candidate) -> Candidate:
    """Make the best single change of a discrete setting, until none gains. The precoder's aims are held."""
    hardware, aperture = transmitter.hardware, transmitter.aperture
    choices = next((len(options) for options in hardware.alternatives(start.settings, aperture).values()), 0)
    if not 0 < choices * aperture.antennas <= MOST_CHANGES:
        return start

    def update(settings: Settings) -> tuple[Settings, Array]:
        options = hardware.alternatives(settings, aperture)

        def changed(index: Array) -> Settings:
            choice, antenna = jnp.divmod(index, aperture.antennas)
            return take_rows(
                settings, options, jnp.full(aperture.antennas, choice), jnp.arange(aperture.antennas) == antenna
            )

        def score(index: Array) -> Array:
            chains = transmitter.exact_chains(changed(index))
            independent = has_full_rank(chains.analog.reshape(-1, *chains.analog.shape[-2:])[0])
            return jnp.where(independent, transmitter.merit(chains, start.precoder), -jnp.inf)

        # The index past the last changes nothing, so staying is one of the choices.
        scores = jax.lax.map(score, jnp.arange(choices * aperture.antennas + 1).at[-1].set(-1))
        best = scores.argmax()
        return select(scores[best] > scores[-1], changed(best), settings), scores[best]

    return start._replace(settings=improve(update, start.settings, -jnp.inf, steps=SETTLE_STEPS, tolerance=0.0).point)


def search_for_goal(problem: Problem, start: Design, effort: float, key: PRNGKeyArray) -> Design:
    """The best design that is found for the problem's objective and limit, from the analog settings of `start`."""
    whole = Transmitter.of(problem, [Network(end.analog, end.settings) for end in start.ends[1:]])
    digital = isinstance(whole.hardware, Span)
    # A digital array has nothing that serves the whole band, and a user's objective may count on every subcarrier.
    transmitter = whole
    if problem.searched_subcarriers and not digital and not isinstance(problem.objective, OwnObjective):
        searched = problem.searched
        transmitter = Transmitter.of(searched, [network(searched, 1, end.settings) for end in start.ends[1:]])
    hardware, aperture = transmitter.hardware, transmitter.aperture
    joint_steps, digital_steps = (math.ceil(steps * effort**0.5) for steps in (JOINT_STEPS, DIGITAL_STEPS))
    starts = (
        1 if digital else math.ceil(min(max(STARTS_TIMES_ANTENNAS // aperture.antennas, 1), MOST_STARTS) * effort**0.5)
    )

    def from_start(index: Array) -> tuple[Candidate, Array, Array]:
        settings = hardware.initial(jax.random.fold_in(key, index), aperture)
        settings = settings if digital else select(index == 0, start.tx.settings, settings)
        found = Candidate(
            settings, transmitter.even_precoder(transmitter.exact_chains(settings)), transmitter.multipliers()
        )
        if settings:
            found = ascend_jointly(transmitter, found, joint_steps)
            found = _settled(transmitter, found._replace(settings=feasible(hardware, found.settings, aperture)))
        steps = digital_steps if settings else joint_steps + digital_steps
        return ascend_digital(transmitter, transmitter.exact_chains(found.settings), found, steps)

    candidates, merits, histories = jax.lax.map(from_start, jnp.arange(starts))
    best, history = jax.tree.map(lambda part: part[merits.argmax()], (candidates, histories))
    if transmitter is not whole:
        chains = whole.exact_chains(best.settings)
        best = best._replace(precoder=whole.even_precoder(chains), multipliers=whole.multipliers())
        best, _, history = ascend_digital(whole, chains, best, joint_steps + digital_steps)
    precoder, *combiners = whole.design(best.settings, best.precoder).ends
    # Rounding may have left a subcarrier a little above the total power limit.
    at_limit = unit_power(precoder.analog, precoder.digital)
    above = (abs(at_limit) ** 2).sum((1, 2), keepdims=True) < (abs(precoder.digital) ** 2).sum((1, 2), keepdims=True)
    precoder = dataclasses.replace(precoder, digital=jnp.where(above, at_limit, precoder.digital))
    report = {
        "steps": start.steps | {"goal": jnp.array([len(history)])},
        "history": start.history | {"goal": history[None]},
    }
    return within_limit(problem, dataclasses.replace(start.with_ends([precoder, *combiners]), **report))
