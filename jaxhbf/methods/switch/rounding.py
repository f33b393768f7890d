"""From relaxed switches to bits: refinement and rounding, then one of three ways to finish."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxhbf.hardware.architecture import Aperture, Architecture
from jaxhbf.hardware.beamformer import Status
from jaxhbf.hardware.switch import Switch
from jaxhbf.kernels.analog_rate import AnalogRate
from jaxhbf.kernels.carried_flips import link_flips, shortlisted
from jaxhbf.kernels.flips import LinkFlips, steady_moves
from jaxhbf.kernels.planes import Planes
from jaxhbf.methods.method import Method, Searching
from jaxhbf.methods.problem import Report
from jaxhbf.methods.rank import feasible, has_full_rank
from jaxhbf.numerics import checks
from jaxhbf.numerics.modules import count_field
from jaxhbf.solvers.enumeration import enumerate_bits
from jaxhbf.solvers.tabu import Neighbourhood, Shortlist, tabu_search

MOST_FREE = 20
"""The most undecided entries that are searched exhaustively."""
MOST_RELAXED = 256
"""With more switches than this, far too many stay undecided."""
SHORTLIST = 48
SHORTLIST_MOVES = 25
MOST_WITHOUT_SHORTLIST = 2 * SHORTLIST
"""Antennas. Up to here, a shortlist would save little."""


class Search(NamedTuple):
    """An objective of the switches, and the way to score the neighbours of given switches."""

    objective: Callable[[Array], Array]
    around: Callable[[Array], Neighbourhood]
    shortlist: Shortlist | None = None

    @staticmethod
    def link(gains: Array, *, shortlist: bool = False) -> "Search":
        """For one end of a link. With `shortlist`, the tabu moves on a large array are among `SHORTLIST` antennas."""
        if shortlist and gains.shape[2] > MOST_WITHOUT_SHORTLIST:
            around = partial(LinkFlips.of, Planes.of(gains))
            return Search(AnalogRate.link(gains), around, Shortlist(SHORTLIST, shortlisted))
        return Search(AnalogRate.link(gains), link_flips(gains))


def full_rank(bits: Float[Array, "antenna chain"]) -> Float[Array, "antenna chain"]:
    """`bits`, with a few flipped if the columns are not independent."""
    return feasible(Switch(bits.shape[1]), {"switches": bits}, Aperture(len(bits), bits.shape[1]))["switches"]


def random_bits(key: PRNGKeyArray, aperture: Aperture) -> Float[Array, "antenna chain"]:
    """Fair coin flips, of full rank."""
    return full_rank(jax.random.bernoulli(key, 0.5, (aperture.antennas, aperture.chains)).astype(float))


def refine_and_round(
    relaxed: Float[Array, "antenna chain"], margin: Any, key: PRNGKeyArray
) -> tuple[Float[Array, "antenna chain"], Bool[Array, "antenna chain"]]:
    """Bits of full rank, and which are still free.

    Entries within `margin` of 0 or 1 are fixed there. The others are 1 with their value as the chance.
    """
    free = (relaxed > margin) & (relaxed < 1 - margin)
    return full_rank(jnp.where(free, jax.random.bernoulli(key, relaxed), jnp.round(relaxed))), free


def search_all(objective: Callable[[Array], Array], bits: Array, free: Array) -> Array:
    """The best setting of the free entries that has full rank."""
    return enumerate_bits(lambda bits: jnp.where(has_full_rank(bits), objective(bits), -jnp.inf), bits, free)


class Rounding(Searching):
    """A method that relaxes the switches first, and by default just rounds them."""

    refinement: float = eqx.field(default=0.1, kw_only=True)

    def __check_init__(self) -> None:
        if isinstance(self.refinement, float | int) and self.refinement > 0.5:
            raise checks.InputError(f"refinement is a distance from 0 or 1: use 0 to 0.5, not {self.refinement}.")

    def finish(self, search: Search, bits: Array, free: Array, key: PRNGKeyArray) -> tuple[Array, Report]:
        """Settle the free entries."""
        return bits, Report.of()

    def settle(self, search: Search, relaxed: Array, before: Report, key: PRNGKeyArray) -> tuple[Array, Report]:
        """Bits for relaxed switches, with the report on the whole."""
        round_key, search_key = jax.random.split(key)
        bits, free = refine_and_round(relaxed, self.refinement, round_key)
        bits, after = self.finish(search, bits, free, search_key)
        steps = before.steps | after.steps | {"free": free.sum()}
        return bits, Report(jnp.maximum(before.status, after.status), steps, before.history | after.history)


class TabuFinish(Searching):
    """Settles free entries by tabu search."""

    neighbors: int | None = count_field(None, most=10**9)
    tabu_steps: int = count_field(200)
    patience: int = count_field(10, most=10**9)
    memory: int = count_field(200, most=10**6)

    def finish(self, search: Search, bits: Array, free: Array, key: PRNGKeyArray) -> tuple[Array, Report]:
        """Settle the free entries."""
        found = tabu_search(
            search.around,
            bits,
            free,
            key,
            neighbors=self.neighbors,
            steps=self.tabu_steps,
            patience=self.patience,
            memory=self.memory,
            refresh=min(steady_moves(*bits.shape), SHORTLIST_MOVES if search.shortlist else self.tabu_steps + 1),
            shortlist=search.shortlist,
        )
        return found.point, Report.of(tabu=found)


class ExhaustiveFinish(Method):
    """Settles free entries by trying them all."""

    def check(self, architecture: Architecture, tx_antennas: int, rows: int) -> None:
        entries = max(tx_antennas, rows if self.links else 0) * architecture.rf_chains
        if entries > MOST_RELAXED:
            raise checks.InputError(
                f"{self.name} could have to try 2^{entries} candidates. It takes at most {MOST_RELAXED} switches "
                f"on each side, of which {MOST_FREE} may stay undecided: use fewer antennas, or tabu search."
            )

    def finish(self, search: Search, bits: Array, free: Array, key: PRNGKeyArray) -> tuple[Array, Report]:
        """Settle the free entries, unless they are too many."""
        too_many = free.sum() > MOST_FREE
        status = jnp.where(too_many, int(Status.TOO_LARGE), int(Status.CONVERGED))
        return search_all(search.objective, bits, free & ~too_many), Report(status, {}, {})
