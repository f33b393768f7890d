"""Any objective in an uplink, as `direct` ascends it: in the analog settings, and in the users' beams and powers."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, NamedTuple, cast

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Complex, Float, Int

from jaxhbf.goals.objectives import Delivery
from jaxhbf.hardware.beamformer import Design
from jaxhbf.kernels import reverse
from jaxhbf.methods.direct.goal import COMMIT_STEPS, EXPLORE_STEPS, HOLD_STEPS, STARTS, GoalLandscape
from jaxhbf.methods.direct.runs import Run, annealing, local_search, scaled
from jaxhbf.methods.direct.search import Landscape, reported
from jaxhbf.methods.direct.sides import Reach, Side, dense_analog, for_each, hears_all, member
from jaxhbf.methods.problem import Problem, Report, digital_stage
from jaxhbf.numerics import tiny
from jaxhbf.numerics.dense import select
from jaxhbf.numerics.subspace import probe
from jaxhbf.solvers.solution import Solution
from jaxhbf.topology.topology import Network
from jaxhbf.topology.uplink import ArrayUplink, Sent, arriving, at_full_power, strongest_modes

DIGITAL_STEPS = 250
"""Those behind analog networks that are held."""
WAITING_LEVEL, LOWEST_LEVEL = -3.0, -12.0
_ADAM = optax.scale_by_adam(b1=0.8, b2=0.99, eps=1e-12)


class Senders(NamedTuple):
    """The users' digital precoders as variables.

    Attributes:
        beams: (2, user, subcarrier, input, stream): the real and the imaginary part, at any scale.
        levels: (user, subcarrier): the logarithm of the amplitude, which is 0 at the full power.
    """

    beams: Any
    levels: Any

    def matrices(self, problem: Problem) -> Sent:
        """Within each user's limit."""
        return (
            at_full_power(jax.lax.complex(*self.beams), problem.limit.over_band) * jnp.exp(self.levels)[..., None, None]
        )


STEP_LENGTHS = Senders(beams=0.06, levels=0.1)


class State(NamedTuple):
    """The variables, the objective's multipliers, and Adam's moments."""

    senders: Senders
    multipliers: Array
    moments: Any

    @staticmethod
    def of(problem: Problem, beams: Sent, served: Int[Array, ""]) -> "State":
        """With so many users at once, who take turns over the band."""
        users, subcarriers = beams.shape[:2]
        turn = (jnp.arange(users)[:, None] - jnp.arange(subcarriers)[None] * served) % users
        senders = Senders(jnp.stack([beams.real, beams.imag]), WAITING_LEVEL * (turn >= served).astype(float))
        return State(senders, problem.objective.multipliers(problem.topology), _ADAM.init(senders))

    def moved(self, slope: Senders, multipliers: Array, size: Array) -> "State":
        """After one step of Adam."""
        direction: Any
        direction, moments = _ADAM.update(jax.tree.map(jnp.nan_to_num, slope), self.moments)
        steps = zip(self.senders, STEP_LENGTHS, direction, strict=True)
        beams, levels = (value + size * length * way for value, length, way in steps)
        return State(Senders(beams, jnp.clip(levels, LOWEST_LEVEL, 0)), multipliers, moments)


def _design(problem: Problem, networks: Callable[[], list[Network]], sent: Sent) -> Design:
    return Design.of(cast(ArrayUplink, problem.topology).ends_for(digital_stage(problem), networks(), sent))


def _smooth(
    problem: Problem,
    blocks: Complex[Array, "user k input output"],
    networks: Callable[[], list[Network]],
    senders: Senders,
    multipliers: Array,
) -> tuple[Float[Array, ""], tuple[Array, Array]]:
    """What is ascended, and beside it the next multipliers and the merit."""
    sent = senders.matrices(problem)
    reception, design = problem.topology.reception(arriving(blocks, sent)), partial(_design, problem, networks, sent)
    unprobed = jnp.zeros((blocks.shape[1], 0, problem.all_streams), blocks.dtype)
    delivery = Delivery(problem.channel, problem.snr, problem.weights, reception, unprobed, design)
    value, multipliers = problem.objective.smooth(delivery, multipliers)
    return value, (multipliers, jnp.nan_to_num(problem.objective.merit(delivery), nan=-jnp.inf))


class UplinkGoalLandscape(Landscape):
    """The first side is the base station, and the users may be a second."""

    problem: Problem
    momentum: ClassVar[float] = GoalLandscape.momentum
    commit_step: ClassVar[float] = GoalLandscape.commit_step
    last_step: ClassVar[float] = GoalLandscape.last_step

    @staticmethod
    def of(problem: Problem) -> "UplinkGoalLandscape":
        """For a base station with an analog network."""
        topology = problem.topology
        rows = [problem.user_gains, jnp.eye(topology.rx_antennas, dtype=problem.channel.right.dtype)[None]]
        groups = [(0,)] if hears_all(problem) else [(0,), (1,) * topology.users]
        return UplinkGoalLandscape([Side.of(problem, ends, rows) for ends in groups], problem)

    def runs(self, effort: float) -> list[Run]:
        counts = EXPLORE_STEPS, COMMIT_STEPS * len(self.sides), HOLD_STEPS
        served = [self.problem.topology.users] * scaled(STARTS, effort)
        settle = local_search(sum(side.single_changes for side in self.sides))
        return annealing(served, *(scaled(steps, effort) for steps in counts)) + settle

    def digital(self, served: Int[Array, ""]) -> State:
        problem, topology = self.problem, self.problem.topology
        inputs = problem.apertures[1].chains if self.sides[1:] else topology.rx_antennas
        shape = topology.users, problem.channel.shape[0], inputs, topology.streams_each(problem.streams)
        beams = jnp.asarray(probe(*shape[2:]), problem.channel.right.dtype)
        return State.of(problem, at_full_power(jnp.broadcast_to(beams, shape), False), served)

    def _networks(self, reached: list[Reach]) -> list[Network]:
        """As a user's objective sees them."""
        return [Network(dense_analog(reached[0].analog)[0], {})] + [
            Network(dense_analog(users.analog), {}) for users in reached[1:]
        ]

    def _smooth(self, reached: list[Reach], senders: Senders, multipliers: Array) -> tuple[Array, tuple[Array, Array]]:
        outputs, *inputs = (for_each(reverse.whitened, seen, gram) for _, seen, gram in reached)
        blocks = outputs.reshape(self.problem.topology.users, -1, *outputs.shape[2:])
        if inputs:
            blocks = for_each(lambda basis, block: reverse.product(tiny.dagger(basis), block), inputs[0], blocks)
        return _smooth(self.problem, jnp.moveaxis(blocks, 3, 1), partial(self._networks, reached), senders, multipliers)

    def step(self, reached: list[Reach], digital: State, run: Run, index: Array) -> tuple[list[Reach], State, Array]:
        gradient = jax.grad(self._smooth, (0, 1), has_aux=True)
        (slopes, slope), (multipliers, merit) = gradient(reached, digital.senders, digital.multipliers)
        progress = (index + 1) / run.steps
        size = jnp.where(run.holds, 0.45 * (1 - progress) ** 2, 1 - 0.9 * run.commits * progress)
        return slopes, digital.moved(slope, multipliers, size), merit


def senders_for_goal(problem: Problem, networks: list[Network], effort: float) -> Design:
    """The best design that is found behind these networks.

    Users who cannot be told apart do best on subcarriers of their own, which an ascent from a symmetric start does
    not find. So it starts with 1, 2, 4 and so on users at once, and with all of them.
    """
    topology, steps = cast(ArrayUplink, problem.topology), scaled(DIGITAL_STEPS, effort)
    blocks = topology.between_chains(digital_stage(problem), networks)
    beams = strongest_modes(blocks, topology.streams_each(problem.streams))
    gradient = jax.grad(partial(_smooth, problem, blocks, lambda: networks), has_aux=True)

    def step(carry: tuple[State, Senders, Array], progress: Array) -> tuple[tuple[State, Senders, Array], Array]:
        state, best, best_merit = carry
        slope, (multipliers, merit) = gradient(state.senders, state.multipliers)
        best, best_merit = select(merit > best_merit, (state.senders, merit), (best, best_merit))
        return (state.moved(slope, multipliers, (1 - progress) ** 2), best, best_merit), best_merit

    def ascend(served: Array) -> tuple[Senders, Array]:
        start = State.of(problem, beams, served)
        first = start, start.senders, jnp.array(-jnp.inf, float)
        (_, best, _), history = jax.lax.scan(step, first, jnp.arange(steps) / steps)
        return best, history

    turns = [2**power for power in range((topology.users - 1).bit_length())] if blocks.shape[1] > 1 else []
    found = jax.lax.map(ascend, jnp.array([topology.users, *turns]))
    senders, history = member(found, found[1][:, -1].argmax())
    report = Report.of(goal=Solution(None, history[-1], jnp.array(steps - 1), jnp.array(True), history))
    return reported(_design(problem, lambda: networks, senders.matrices(problem)), report)
