"""An objective after one antenna alone takes another row of F, for every antenna and each of some options.

It is the identity of `changes`. An option seldom alters more than one or two of an antenna's entries, so the sums
over d run only over those, and its cost does not grow with the chains.

In a downlink `1 + SINR_u` is det M over the same without user u, which differs from it by rank one. With the terms of
`user_gain`, `r_n = E G e_n - P^H F^H e_n`, `delta = d P e_u` and `q = d M^-1 d^H`, that factor is det M's plus

    (|delta|^2 leverage_n - q |r_nu|^2 - 2 Re(conj(1 + d v_n) delta r_nu)) / E_uu

Large arrays here are pairs of real planes (..., antenna, subcarrier).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact, PyTree

from jaxhbf.hardware.architecture import Tapped
from jaxhbf.kernels import changes
from jaxhbf.kernels.analog_rate import AnalogRate
from jaxhbf.kernels.log_gain import factorise
from jaxhbf.kernels.user_gain import Uplink, uplink
from jaxhbf.numerics import tiny
from jaxhbf.numerics.dense import abs2, adjoint, epsilon
from jaxhbf.numerics.fence import fence, stored

Pair = tuple[Array, Array]


def _times(left: Pair, right: Pair) -> Pair:
    return left[0] * right[0] - left[1] * right[1], left[0] * right[1] + left[1] * right[0]


def _pair(planes: Float[Array, "k plane antenna"]) -> Pair:
    re, im = jnp.split(planes, 2, axis=1)
    return fence((re.transpose(1, 2, 0), im.transpose(1, 2, 0)))


def _entries(analog: Array | Tapped) -> Inexact[Array, "antenna entry _"]:
    """Each antenna's entries, with the subcarriers last. Entry e belongs to the chain `e % chains`."""
    return analog.flat.reshape(len(analog.flat), -1, 1) if isinstance(analog, Tapped) else tiny.inward(analog)


class _Change(NamedTuple):
    """The entries of every antenna's d, which of them are not zero, and any response that they go through."""

    entries: Array
    made: Array
    response: Pair | None
    chains: int

    def nth(self, place: Array) -> tuple[Array, Pair]:
        """The chain and the amount of each antenna's entry at this place among those that are not zero."""
        picked = self.made & (self.made.cumsum(1) == place + 1)
        entry = picked.argmax(1)
        amount = self.entries[jnp.arange(len(entry)), entry] * picked.any(1)[:, None]
        entry, chain, amount = fence((entry, entry % self.chains, (amount.real, amount.imag)))
        if self.response is None:
            return chain, amount
        return chain, _times(amount, (self.response[0][entry], self.response[1][entry]))

    def sum(self, term: Callable[..., PyTree], order: int = 1) -> PyTree:
        """The sum of `term(*nth(i))` over the places, or with `order` 2 of `term(*nth(i), *nth(j))` over the pairs."""
        count = self.made.sum(1).max()

        def at(index: Array) -> PyTree:
            places = [index] if order == 1 else jnp.divmod(index, count)
            return term(*(part for place in places for part in self.nth(place)))

        def add(index: Array, total: PyTree) -> PyTree:
            return stored(lambda: jax.tree.map(jnp.add, total, at(index)))

        return jax.lax.fori_loop(0, count**order, add, jax.tree.map(jnp.zeros_like, jax.eval_shape(at, count)))


class _Users(NamedTuple):
    """A downlink's further terms: the weights, `1 / E_uu`, P as (user, chain, subcarrier), and r."""

    weights: Array
    precisions: Array
    filters: Pair
    missed: Pair

    @staticmethod
    def of(found: Uplink, weights: Array, planes: Array, rows: Array) -> "_Users":
        filters = found.filters.swapaxes(0, 1)
        missed = changes.times(found.covariance, planes) - changes.times(filters.conj(), rows)
        return _Users(weights, fence(1 / found.errors), fence((filters.real, filters.imag)), _pair(missed))

    def delta(self, chain: Array, amount: Pair) -> Pair:
        """One entry's share of it."""
        return _times((amount[0][None], amount[1][None]), (self.filters[0][:, chain], self.filters[1][:, chain]))

    def gain(
        self, factor: Array, pulled: Pair, delta: Pair, square: Array, leverage: Array
    ) -> Float[Array, " antenna"]:
        """The change of the weighted sum rate in nats, from det M's factor, `d v_n` and q."""
        cross = _times(((1 + pulled[0])[None], -pulled[1][None]), _times(delta, self.missed))[0]
        extra = (delta[0] ** 2 + delta[1] ** 2) * leverage[None] - 2 * cross
        extra -= square[None] * (self.missed[0] ** 2 + self.missed[1] ** 2)
        ratios = 1 + extra * stored(lambda: 1 / factor)[None] * self.precisions[:, None]
        return -tiny.total(self.weights[:, None] * changes.mean_log(ratios))


def replacements(
    objective: AnalogRate,
    analog: Inexact[Array, "... antenna chain"],
    matrix_of: Callable[[PyTree], Array | Tapped],
    options: PyTree,
) -> tuple[Float[Array, ""], Float[Array, "option antenna"]]:
    """The value now, and after one antenna alone takes its row from `matrix_of(option)`.

    `analog` has full rank, and `matrix_of({})` is the same matrix. A change that would lose rank scores minus infinity.
    """
    planes, weights, antennas = objective.planes.by_subcarrier, objective.weights, jnp.arange(analog.shape[-2])
    now, response = matrix_of({}), None
    (seen, gram), rows = objective.planes.project(now), fence(changes.split(adjoint(analog)))
    gram_root = tiny.inverse_root(gram)
    nats, top, root = factorise(seen, gram_root)
    both = changes.influence(rows, root, top, planes), changes.influence(rows, gram_root)
    pulls, leverages = [_pair(one.pull) for one in both], fence([one.leverage.T for one in both])
    inverses = fence([(one.inverse.real, one.inverse.imag) for one in both])
    users = None
    if weights is not None:
        found = fence(uplink(seen, gram_root))
        nats, users = found.rate(weights), _Users.of(found, weights, planes, rows)
    if isinstance(now, Tapped):
        taps = now.response.reshape(len(now.response), -1).T
        response = fence((taps.real, taps.imag))
    now = fence(_entries(now))
    rounding = (30 * epsilon()) ** 2 * abs2(now).max()

    def linear(chain: Array, amount: Pair) -> list[Pair]:
        found = [_times(amount, (re[chain, antennas], im[chain, antennas])) for re, im in pulls]
        return found if users is None else [*found, users.delta(chain, amount)]

    def quadratic(chain: Array, amount: Pair, other_chain: Array, other: Pair) -> list[Array]:
        outer = _times(amount, (other[0], -other[1]))
        return [_times(outer, (re[chain, other_chain], im[chain, other_chain]))[0] for re, im in inverses]

    def score(option: PyTree) -> Array:
        entries = fence(_entries(matrix_of(option)) - now)
        change = _Change(entries, fence((abs2(entries) > rounding).any(2)), response, analog.shape[-1])
        sums, squares = change.sum(linear), change.sum(quadratic, 2)
        factor, of_gram = (
            (1 + re) ** 2 + im**2 + square * leverage
            for (re, im), square, leverage in zip(sums, squares, leverages, strict=False)
        )
        if users is None:
            gain = changes.mean_log(factor) - changes.mean_log(of_gram)
        else:
            gain = users.gain(factor, sums[0], sums[2], squares[0], leverages[0])
        return jnp.where(of_gram.min(-1) > changes.RANK_LOSS, nats.mean() + gain, -jnp.inf) / math.log(2)

    return nats.mean() / math.log(2), jax.lax.map(score, options)
