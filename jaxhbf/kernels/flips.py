"""A link's objective after each single switch flips: the tuned kernel of tabu search.

It is the identity of `changes` with `d = s e_j`, so that det M is multiplied by
`rho = |1 + s v_nj|^2 + (M^-1)_jj leverage_n`. A move changes these terms by rank two, so they are carried, and a
step costs no more than reading them. For the flip at antenna 0, with `v = v_0`, `m = M^-1 e_j`, `alpha = 1 + s v_j`,
`y_n = v_nj` and `p_n = (e_0 - F v)^H A e_n`:

    v_n        -= a y_n + b p_n,  where  rho a = leverage_0 m + s conj(alpha) v  and  rho b = m_j v - s alpha m
    M^-1       -= a m^H - b v^H
    leverage_n += (leverage_0 |y_n|^2 - 2 s Re(conj(y_n) alpha p_n) - m_j |p_n|^2) / rho

Rounding errors add up over the moves, so the search starts these terms afresh after `steady_moves`.
"""

import dataclasses
import math

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Int

from jaxhbf.kernels import changes
from jaxhbf.kernels.log_gain import factorise
from jaxhbf.kernels.planes import Planes
from jaxhbf.numerics import tiny
from jaxhbf.numerics.dense import abs2, matmul
from jaxhbf.numerics.fence import fence, stored


def steady_moves(antennas: int, chains: int) -> int:
    """The moves over which carried terms stay accurate. On a small array each one changes them far more."""
    return max(min(antennas // 4, 2 * antennas // chains, 50), 1)


def gram_factors(switches: Float[Array, "antenna chain"], gram_root: Array) -> Float[Array, "antenna chain"]:
    """The factor of det S for each flip, which is zero where the flip loses rank."""
    root = gram_root[..., 0]
    whitened = matmul(switches, root)
    leverage = jnp.maximum(1 - (whitened**2).sum(1, keepdims=True), 0)
    return (1 + (1 - 2 * switches) * matmul(whitened, root.T)) ** 2 + (root**2).sum(1)[None] * leverage


def _one_flip(sign: Array, real: Array, imaginary: Array, own: Array, leverage: Array) -> Array:
    """One neighbour's factor of det M on each subcarrier."""
    return (1 + sign * real) ** 2 + imaginary**2 + own * leverage


def row_times(row: Complex[Array, "n k"], planes: Float[Array, "k 2*n antenna"]) -> Float[Array, "k 2 antenna"]:
    """The planes of `row^H` times every antenna's vector."""
    return changes.times(row.conj()[None], planes)


class LinkFlips(eqx.Module):
    """The neighbourhood of some switches of full rank."""

    planes: Float[Array, "..."]
    """Those of G."""
    seen: Complex[Array, "..."]
    """T, with the subcarriers last."""
    gram: Float[Array, "..."]
    """S, which is exact."""
    of_gram: Float[Array, "..."]
    terms: changes.Influence
    nats: Float[Array, ""]

    @staticmethod
    def of(planes: Planes, switches: Float[Array, "antenna chain"]) -> "LinkFlips":
        """The neighbourhood of `switches`, with the SNR per stream folded into G."""
        seen, gram = planes.project(switches)
        gram_root = tiny.inverse_root(gram)
        nats, top, root = factorise(seen, gram_root)
        terms = changes.influence(changes.split(switches.T), root, top, planes.by_subcarrier)
        return LinkFlips(planes.by_subcarrier, seen, gram, gram_factors(switches, gram_root), terms, nats.mean())

    def among(self, antennas: Int[Array, " some"]) -> "LinkFlips":
        """The neighbourhood of these antennas' switches alone. Its methods are then given only their rows."""
        pull, leverage, planes = fence([part[..., antennas] for part in (*self.terms[:2], self.planes)])
        terms = changes.Influence(pull, leverage, self.terms.inverse)
        return dataclasses.replace(self, planes=planes, of_gram=self.of_gram[antennas], terms=terms)

    def _reach(
        self, switches: Array, antenna: Array, chain: Array, sign: Array, pull: Array
    ) -> tuple["LinkFlips", tuple[Array, Array]]:
        """The planes of p, and this neighbourhood with what they came from brought up to date."""
        column = fence(jax.lax.complex(*jnp.split(self.planes[..., antenna].T, 2)))
        missed = column - tiny.product(self.seen, pull[:, None])[:, 0]
        through = row_times(missed, self.planes)
        columns, unit, *pulls = fence((switches.T, (jnp.arange(len(switches)) == antenna) * 1.0, pull.real, pull.imag))

        def reach() -> tuple[Array, Array]:
            re, im = (tiny.total(part[:, :, None] * columns[:, None]) for part in pulls)
            return through[:, 0] - re + unit[None], through[:, 1] + im

        seen = self.seen + jnp.where(jnp.arange(len(pull))[None, :, None] == chain, sign * column[:, None], 0)
        return dataclasses.replace(self, seen=seen), stored(reach)

    def flipped(self, switches: Float[Array, "antenna chain"], entry: Int[Array, ""]) -> "LinkFlips":
        """The neighbourhood after the flat index `entry` of `switches` flips."""
        chains, (pulls, leverages, inverse) = switches.shape[1], self.terms
        antenna, chain = jnp.divmod(entry, chains)
        sign = 1 - 2 * switches[antenna, chain]
        parts, leverage, column = fence((pulls[..., antenna].T, leverages[:, antenna], inverse[:, chain]))
        pull = jax.lax.complex(*jnp.split(parts, 2))
        alpha, own = 1 + sign * pull[chain], column[chain].real
        factor = abs2(alpha) + own * leverage
        weights = [one / factor for one in (leverage, sign * alpha.real, sign * alpha.imag, own)]
        first = weights[0][None] * column + jax.lax.complex(weights[1], -weights[2])[None] * pull
        second = weights[3][None] * pull - jax.lax.complex(weights[1], weights[2])[None] * column
        first, second, weights = fence((first, second, weights))
        mixing = fence([changes.split(one).T for one in (first, 1j * first, second, 1j * second)])
        moved, reach = self._reach(switches, antenna, chain, sign, pull)

        def updated() -> tuple[Array, Array]:
            y_re, y_im, p_re, p_im = rows = pulls[:, chain], pulls[:, chains + chain], *reach
            gains = (y_re**2 + y_im**2, -2 * (y_re * p_re + y_im * p_im), 2 * (y_re * p_im - y_im * p_re))
            added = zip(weights, (*gains, -(p_re**2 + p_im**2)), strict=True)
            taken = zip(mixing, rows, strict=True)
            return (
                pulls - sum(mix[..., None] * row[:, None] for mix, row in taken),
                jnp.maximum(sum((weight[:, None] * gain for weight, gain in added), leverages), 0),
            )

        pulls_after, leverages_after = stored(updated)
        inverse += second[:, None] * pull.conj()[None] - first[:, None] * column.conj()[None]
        after = switches.at[antenna, chain].add(sign)
        old, new = switches[antenna], after[antenna]
        gram = self.gram + (jnp.outer(new, new) - jnp.outer(old, old))[..., None]
        return dataclasses.replace(
            moved,
            gram=gram,
            of_gram=gram_factors(after, tiny.inverse_root(gram)),
            terms=changes.Influence(pulls_after, leverages_after, inverse),
            nats=self.nats + jnp.log(factor / self.of_gram[antenna, chain]).mean(),
        )

    def scores(
        self, switches: Float[Array, "antenna chain"], entries: Int[Array, " entry"] | None = None
    ) -> tuple[Float[Array, ""], Float[Array, " _"]]:
        """The objective now, and after flipping each entry, or each of the flat indices `entries`.

        A flip that would lose rank scores minus infinity.
        """
        signs, own = fence((1 - 2 * switches.T, jnp.diagonal(self.terms.inverse).real))
        (real, imaginary), leverage, of_gram = jnp.split(self.terms.pull, 2, axis=1), self.terms.leverage, self.of_gram
        if entries is None:
            every_antenna = jax.vmap(_one_flip, in_axes=(0, 1, 1, None, 1), out_axes=1)
            every_flip = jax.vmap(every_antenna, in_axes=(0, 1, 1, 1, None), out_axes=1)
            logs = changes.mean_log(every_flip(signs, real, imaginary, own, leverage), axis=0).T
        else:
            n, j = jnp.divmod(entries, switches.shape[1])
            picked = signs[j, n], real[:, j, n], imaginary[:, j, n], own[:, j], leverage[:, n]
            logs = changes.mean_log(jax.vmap(_one_flip, in_axes=(0, 1, 1, 1, 1), out_axes=1)(*picked), axis=0)
            of_gram = of_gram[n, j]
        after = jnp.where(of_gram > changes.RANK_LOSS, self.nats + logs - jnp.log(of_gram), -jnp.inf)
        return self.nats / math.log(2), after.ravel() / math.log(2)
