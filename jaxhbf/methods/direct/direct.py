"""Direct ascent on the wideband rate, for every architecture."""

import dataclasses
import math
from functools import partial
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxhbf.channel.channel import Channel, by_user
from jaxhbf.hardware.architecture import Aperture, Architecture, Settings
from jaxhbf.hardware.beamformer import Design
from jaxhbf.hardware.digital import Digital
from jaxhbf.kernels.objective import Objective, resolvable
from jaxhbf.methods.baselines.digital import Svd, Wmmse
from jaxhbf.methods.direct.anneal import anneal
from jaxhbf.methods.direct.arrays import serve_arrays
from jaxhbf.methods.direct.settle import settle
from jaxhbf.methods.directions import strongest_lags
from jaxhbf.methods.downlink import complete_downlink, effective_channel
from jaxhbf.methods.link import End, alternate, complete_link, link_modes, passes_for
from jaxhbf.methods.method import Method, Problem, Report
from jaxhbf.methods.rank import feasible
from jaxhbf.methods.users import complete_users, network, rows_as_users
from jaxhbf.metrics.rates import rate
from jaxhbf.numerics import checks, factor
from jaxhbf.numerics.dense import resize, select
from jaxhbf.solvers.solution import Solution
from jaxhbf.solvers.wmmse import scheduled

STARTS = 5
ARRAY_STARTS = 2
ARRAY_SETTLE_STEPS = 3
"""For users with arrays, where a step costs far more: the objective has a term for every stream."""
EXPLORE_STEPS = 40
COMMIT_STEPS = 120
SETTLE_STEPS = 8
ROUGH_MODES = 0.3
"""The tolerance of the strongest among many modes, which only the first exploration sees."""


class Direct(Method):
    """`direct`: ascend the true wideband objective with autodiff and Adam, then settle discrete settings.

    Each end first explores from a few starts. The best start is then annealed to feasible settings
    against what the other end does by then, and settled with exact scores of single changes. Power
    is water-filled. A downlink ascends the sum rate through an MMSE precoder, and ends with WMMSE.
    The ends may differ, and users may have arrays. With `Digital` at both ends it is `svd` or `wmmse`.

    Args:
        effort: Scales the number of starts and of steps, each by its root, so roughly the time.
        warm_start: An earlier design for the same hardware and array sizes, to use as the first start.
            If it is feasible, the result is no worse than its settings are on this channel.
    """

    effort: float = eqx.field(static=True, default=1.0, kw_only=True)
    warm_start: Design | None = eqx.field(default=None, kw_only=True)
    name: ClassVar[str] = "direct"
    source: ClassVar[str] = "this package"
    hardware: ClassVar[type[Architecture]] = Architecture
    downlinks: ClassVar[bool] = True
    unlike_ends: ClassVar[bool] = True
    user_arrays: ClassVar[bool] = True

    def __check_init__(self) -> None:
        checks.scalar("effort", self.effort, above=0)
        checks.instance("warm_start", self.warm_start, Design | None, "the result of design(...)")

    def _scaled(self, count: int) -> int:
        return math.ceil(count * self.effort**0.5)

    def _first_starts(self, problem: Problem, key: PRNGKeyArray) -> list[Settings]:
        hardware, apertures = problem.architecture, problem.apertures
        starts = [hardware.initial(jax.random.fold_in(key, end), aperture) for end, aperture in enumerate(apertures)]
        return [
            hardware.steered(partial(strongest_lags, problem.channel, aperture.chains, transmit=end == 0), aperture)
            or start
            for end, (aperture, start) in enumerate(zip(apertures, starts, strict=True))
        ]

    def _cold_starts(self, problem: Problem, key: PRNGKeyArray) -> list[Settings]:
        """Each end starts as it would opposite its like, and each user as it would in a link of its own."""
        channel = problem.channel
        if channel.users is None and problem.rx_architecture is None:
            return self._first_starts(problem, key)

        def start(end: int, channel: Channel) -> Settings:
            alike = dataclasses.replace(
                problem, channel=channel, architecture=problem.architectures[end], rx_architecture=None
            )
            return self._first_starts(alike, key)[end]

        def of_user(user: tuple) -> Settings:
            return start(1, dataclasses.replace(channel, left=None, right=user[0], paths=user[1], users=None))

        if channel.users is None:
            return [start(0, channel), start(1, channel)]
        each = by_user(channel.dense(), channel.users), channel.paths
        return [start(0, rows_as_users(problem).channel), jax.lax.map(of_user, each)]

    def _starts(self, problem: Problem, key: PRNGKeyArray) -> list[Settings]:
        if self.warm_start is None:
            return self._cold_starts(problem, key)
        tx, rx = self.warm_start.tx, self.warm_start.rx
        # Arrays of one antenna are designed for as single-antenna users.
        unused = rx is None or (problem.channel.rx is None and rx.digital.ndim == 4)
        given = [tx.settings] if unused else [tx.settings, rx.settings]  # pyright: ignore
        if jax.tree.map(jnp.shape, given) != jax.tree.map(jnp.shape, self._cold_starts(problem, key)):
            raise checks.InputError("warm_start is a design for other hardware, or for arrays of another size.")
        return jax.tree.map(lambda leaf: jnp.asarray(leaf, float), given)

    def _pass(
        self,
        hardware: Architecture,
        aperture: Aperture,
        objective: Objective,
        start: Settings,
        commit: Array,
        key: PRNGKeyArray,
        tries: int = STARTS,
        rounds: int = SETTLE_STEPS,
    ) -> Solution:
        """Explore from `start` and from random starts, or commit: harden `start` and settle it."""
        steps = jnp.where(commit, self._scaled(COMMIT_STEPS), self._scaled(EXPLORE_STEPS))

        def one_start(index: Array, best: tuple[Settings, Array]) -> tuple[Settings, Array]:
            first = select(index == 0, start, hardware.initial(jax.random.fold_in(key, index), aperture))
            found = anneal(hardware, aperture, objective, first, steps, commit)
            return select(found[1] > best[1], found, best)

        starts = jnp.where(commit, 1, self._scaled(tries))
        settings, value = jax.lax.fori_loop(0, starts, one_start, (start, jnp.array(-jnp.inf, float)))
        limit = self._scaled(rounds)
        return jax.lax.cond(
            commit,
            lambda: settle(hardware, aperture, objective, feasible(hardware, settings, aperture), limit),
            lambda: Solution(settings, value, jnp.array(0), jnp.array(True), jnp.zeros(limit + 1)),
        )

    def _link(self, problem: Problem, starts: list[Settings], key: PRNGKeyArray) -> Design:
        modes = link_modes(problem, ROUGH_MODES)

        def run(
            hardware: Architecture, gains: Array, aperture: Aperture, start: Settings, index: Array
        ) -> tuple[Settings, Array, Report]:
            found = self._pass(
                hardware, aperture, Objective.link(gains), start, index >= 2, jax.random.fold_in(key, index)
            )
            return found.point, hardware.analog(found.point, aperture), Report.of(settle=found)

        ends = [End(*end) for end in zip(problem.apertures, (modes.tx, modes.rx), starts, strict=True)]
        rows = min(modes.gains.shape[1], 2 * problem.streams)
        settings, reports = alternate(
            modes, ends, passes_for(problem, run), streams=problem.streams, rows=rows, passes=4, water=True
        )
        return complete_link(problem, modes, settings, jax.tree.map(lambda part: part[2:], reports), water=True)

    def _downlink(self, problem: Problem, start: Settings, key: PRNGKeyArray) -> Design:
        hardware, aperture, weights = problem.architecture, problem.apertures[0], problem.weights
        gains, width = resolvable(problem.user_gains), max(len(weights), aperture.chains)

        def run(state: tuple[Settings, Array], index: Array) -> tuple[tuple[Settings, Array], Report]:
            objective = Objective.downlink(gains, scheduled(state[1], weights)[0], weights)
            found = self._pass(hardware, aperture, objective, state[0], index == 1, jax.random.fold_in(key, index))
            effective = effective_channel(gains, hardware.analog(found.point, aperture))[0]
            return (found.point, resize(effective, width, 2)), Report.of(settle=found)

        # The users worth serving with a fully digital array are a fair guess at those worth serving here.
        span = factor.qr(gains.conj().swapaxes(1, 2))[1].conj().swapaxes(1, 2)
        (settings, _), reports = jax.lax.scan(run, (start, resize(span, width, 2)), jnp.arange(2))
        return complete_downlink(problem, settings, jax.tree.map(lambda part: part[-1], reports))

    def _kept(self, problem: Problem, starts: list[Settings]) -> Design:
        """The design that keeps the analog settings of a warm start."""

        def nearest(end: int, settings: Settings) -> Settings:
            return feasible(problem.architectures[end], settings, problem.apertures[end])

        tx = nearest(0, starts[0])
        if problem.channel.users is not None:
            rx = starts[1] and jax.lax.map(lambda own: nearest(1, own), starts[1])
            return complete_users(problem, network(problem, 0, tx), network(problem, 1, rx), Report.of())
        if problem.channel.downlink:
            return complete_downlink(problem, tx, Report.of())
        return complete_link(problem, link_modes(problem), [tx, nearest(1, starts[1])], Report.of(), water=True)

    def __call__(self, problem: Problem, key: PRNGKeyArray) -> Design:
        downlink = problem.channel.downlink
        if all(isinstance(end, Digital) for end in problem.architectures):
            return (Wmmse() if downlink else Svd())(problem, key)
        start_key, key = jax.random.split(key)
        starts = self._starts(problem, start_key)
        if problem.channel.users is not None:
            found = serve_arrays(
                problem, starts, partial(self._pass, tries=ARRAY_STARTS, rounds=ARRAY_SETTLE_STEPS), key
            )
        else:
            found = self._downlink(problem, starts[0], key) if downlink else self._link(problem, starts, key)
        if self.warm_start is None:
            return found
        other = self._kept(problem, starts)
        weights = problem.weights if downlink else None
        new, old = (rate(problem.channel, design, snr=problem.snr, weights=weights) for design in (found, other))
        tx, rx = select(old > new, (other.tx, other.rx), (found.tx, found.rx))
        return dataclasses.replace(found, tx=tx, rx=rx)
