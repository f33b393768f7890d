"""The general search: ascend from a few starts, make the settings feasible, and polish what is left."""

import dataclasses
import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxhbf.goals.catalogue import is_own
from jaxhbf.goals.objectives import SumRate
from jaxhbf.goals.sensing import Sensing
from jaxhbf.hardware.architecture import Settings
from jaxhbf.hardware.beamformer import Beamformer, Design, unit_power
from jaxhbf.methods.general.ascent import Candidate, ascend_digital, ascend_jointly
from jaxhbf.methods.general.span import Span
from jaxhbf.methods.general.transmitter import Chains, Transmitter
from jaxhbf.methods.problem import Problem, better_design, network, within_limit
from jaxhbf.methods.rank import feasible, has_full_rank, take_rows
from jaxhbf.numerics.dense import divide, select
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


def _single_changes(transmitter: Transmitter, settings: Settings) -> int:
    """The number of changes that the local search scores at each step, or 0 if there is no local search."""
    options = transmitter.hardware.alternatives(settings, transmitter.aperture)
    changes = next(map(len, options.values()), 0) * transmitter.aperture.antennas
    return changes if changes <= MOST_CHANGES else 0


def _settled(transmitter: Transmitter, start: Candidate) -> Candidate:
    """Make the best single change of a discrete setting, until none gains. The precoder's aims are held."""
    hardware, aperture = transmitter.hardware, transmitter.aperture
    if not (changes := _single_changes(transmitter, start.settings)):
        return start

    def update(settings: Settings) -> tuple[Settings, Array]:
        options = hardware.alternatives(settings, aperture)

        def changed(index: Array) -> Settings:
            choice, antenna = jnp.divmod(index, aperture.antennas)
            return take_rows(
                settings, options, jnp.full(aperture.antennas, choice), jnp.arange(aperture.antennas) == antenna
            )

        def score(index: Array) -> Array:
            chains = transmitter.exact_chains(select(index < changes, changed(index), settings))
            independent = has_full_rank(chains.analog.reshape(-1, *chains.analog.shape[-2:])[0])
            return jnp.where(independent, transmitter.merit(chains, start.precoder), -jnp.inf)

        # The index past the last changes nothing, so staying is one of the choices.
        scores = jax.lax.map(score, jnp.arange(changes + 1))
        best = scores.argmax()
        return select(scores[best] > scores[-1], changed(best), settings), scores[best]

    return start._replace(settings=improve(update, start.settings, -jnp.inf, steps=SETTLE_STEPS, tolerance=0.0).point)


def _best_digital(
    transmitter: Transmitter, chains: Chains, start: Candidate, steps: int
) -> tuple[Candidate, Array, Array]:
    """`ascend_digital` from `start`, and for a fair objective also from users who take turns over the band.

    Users who cannot be told apart do best on subcarriers of their own. An ascent that starts by serving them all on
    every subcarrier stays there, as that point is symmetric.
    """
    problem, users = transmitter.problem, transmitter.problem.topology.users
    if users == 1 or problem.channel.shape[0] == 1 or isinstance(problem.objective, SumRate | Sensing):
        return ascend_digital(transmitter, chains, start, steps)
    at_once = jnp.arange(1, users)
    merits = jax.lax.map(lambda count: transmitter.merit(chains, transmitter.taking_turns(chains, count)), at_once)
    turns = transmitter.taking_turns(chains, at_once[merits.argmax()])
    starts = jax.tree.map(
        lambda *both: jnp.stack(both), start, Candidate(start.settings, turns, transmitter.multipliers())
    )
    return _best_of(jax.lax.map(lambda one: ascend_digital(transmitter, chains, one, steps), starts))


def _best_of(found: tuple[Candidate, Array, Array]) -> tuple[Candidate, Array, Array]:
    """Of several ascents' candidates, merits and histories, those with the highest merit."""
    return jax.tree.map(lambda part: part[found[1].argmax()], found)


def _from_even_powers(
    transmitter: Transmitter, chains: Chains, settings: Settings, steps: int
) -> tuple[Candidate, Array, Array]:
    start = Candidate(settings, transmitter.even_precoder(chains), transmitter.multipliers())
    return _best_digital(transmitter, chains, start, steps)


def _within_limits(problem: Problem, design: Design) -> Design:
    """Rounding may have left a subcarrier a little above the total power limit, or above the chosen one."""
    precoder = design.tx
    at_limit = unit_power(precoder.analog, precoder.digital)
    above = (abs(at_limit) ** 2).sum((1, 2), keepdims=True) < (abs(precoder.digital) ** 2).sum((1, 2), keepdims=True)
    precoder = dataclasses.replace(precoder, digital=jnp.where(above, at_limit, precoder.digital))
    return within_limit(problem, dataclasses.replace(design, tx=precoder))


def digital_for_goal(problem: Problem, networks: list[Network], start: Design) -> Design:
    """The best digital matrices that are found behind these networks, for the problem's objective and limit.

    They are no worse than those of `start`.
    """
    (analog, settings), receivers = networks[0], networks[1:]
    if analog is None:
        found = _searched(problem, start, receivers, 1.0, jax.random.key(0))
    else:
        transmitter = Transmitter.of(problem, receivers, analog_given=True)
        # A passive network's loss is counted from weights of modulus 1.
        inverse_peaks = divide(1, abs(analog).max(-2, keepdims=True))
        chains = transmitter.chains(analog * inverse_peaks)
        best = _from_even_powers(transmitter, chains, {}, JOINT_STEPS + DIGITAL_STEPS)[0]
        found = transmitter.design(chains, best.precoder, settings)
        digital = found.tx.digital * inverse_peaks.reshape(-1, analog.shape[-1], 1)
        found = _within_limits(problem, dataclasses.replace(found, tx=Beamformer(analog, digital, settings)))
    return better_design(problem, start, found)


def search_for_goal(problem: Problem, start: Design, effort: float, key: PRNGKeyArray) -> Design:
    """The best design that is found for the problem's objective and limit, from the analog settings of `start`."""
    return _searched(problem, start, [Network(end.analog, end.settings) for end in start.ends[1:]], effort, key)


def _searched(problem: Problem, start: Design, receivers: list[Network], effort: float, key: PRNGKeyArray) -> Design:
    whole = Transmitter.of(problem, receivers)
    digital = isinstance(whole.hardware, Span)
    # A digital array has nothing that serves the whole band, and a user's objective may count on every subcarrier.
    transmitter = whole
    if problem.searched_subcarriers and not digital and not is_own(problem.objective):
        searched = problem.searched
        transmitter = Transmitter.of(searched, [network(searched, 1, end.settings) for end in start.ends[1:]])
    hardware, aperture = transmitter.hardware, transmitter.aperture
    joint_steps, digital_steps = (math.ceil(steps * effort**0.5) for steps in (JOINT_STEPS, DIGITAL_STEPS))
    starts = (
        1 if digital else math.ceil(min(max(STARTS_TIMES_ANTENNAS // aperture.antennas, 1), MOST_STARTS) * effort**0.5)
    )

    # All ascents can end at one point from which no single change gains, even one that misses a sensing gain. So some
    # further starts go straight to the local search.
    further = starts // 4 if not digital and _single_changes(transmitter, start.tx.settings) else 0

    def from_start(index: Array) -> tuple[Candidate, Array, Array]:
        settings = hardware.initial(jax.random.fold_in(key, index), aperture)
        settings = settings if digital else select(index == 0, start.tx.settings, settings)
        found = Candidate(
            settings, transmitter.even_precoder(transmitter.exact_chains(settings)), transmitter.multipliers()
        )
        if settings:
            found = ascend_jointly(transmitter, found, jnp.where(index < starts, joint_steps, 0))
            found = _settled(transmitter, found._replace(settings=feasible(hardware, found.settings, aperture)))
        steps = digital_steps if settings else joint_steps + digital_steps
        return _best_digital(transmitter, transmitter.exact_chains(found.settings), found, steps)

    best, _, history = _best_of(jax.lax.map(from_start, jnp.arange(starts + further)))
    chains = whole.exact_chains(best.settings)
    if transmitter is not whole:
        best, _, history = _from_even_powers(whole, chains, best.settings, joint_steps + digital_steps)
    found = whole.design(chains, best.precoder, best.settings)
    report = {
        "steps": start.steps | {"goal": jnp.array([len(history)])},
        "history": start.history | {"goal": history[None]},
    }
    return _within_limits(problem, dataclasses.replace(start.with_ends(found.ends), **report))
