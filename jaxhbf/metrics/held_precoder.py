"""The sum rate of switches under a digital precoder that is only rescaled to the power limit.

Flipping entry (n, j) by s adds `s h_n b_j` to the small matrix `E = H F B` of what users hear, and
`2 s (F B B^H)_nj + |b_j|^2` to the power. Rescaling to unit power is the same as noise of that power.
"""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Int

from jaxhbf.metrics.changes import RANK_LOSS, mean_log
from jaxhbf.metrics.flips import gram_factors
from jaxhbf.metrics.planes import Planes
from jaxhbf.numerics import tiny
from jaxhbf.numerics.dense import abs2, divide
from jaxhbf.numerics.fence import fence


class HeldPrecoder(eqx.Module):
    """The objective of Algorithm 5's search, with the power limit kept."""

    planes: Planes
    digital: Complex[Array, "..."]
    """B, (chain, user, subcarrier)."""
    weights: Float[Array, "..."]

    def _parts(self, switches: Array) -> tuple[Array, ...]:
        """The value, each user's own signal, the interference, the power, `Re(B B^H)` and S."""
        seen, gram = self.planes.project(switches)
        heard = tiny.product(seen, self.digital)
        outer = tiny.product(self.digital, tiny.dagger(self.digital)).real
        power = (gram * outer).sum((0, 1))
        own = jnp.diagonal(heard).T
        others = jnp.where(jnp.eye(len(heard), dtype=bool)[..., None], 0, heard)
        rates = jnp.log1p(divide(abs2(own), abs2(others).sum(1) + power[None])).mean(1)
        return (self.weights * rates).sum() / math.log(2), own, others, power, outer, gram

    def __call__(self, switches: Float[Array, "antenna chain"]) -> Float[Array, ""]:
        """The weighted sum rate in bit/s/Hz."""
        return self._parts(switches)[0]

    def flipped(self, switches: Array, entry: Array) -> "HeldPrecoder":
        """Nothing is carried from one step of a search to the next."""
        return self

    def scores(
        self, switches: Float[Array, "antenna chain"], entries: Int[Array, " entry"] | None = None
    ) -> tuple[Float[Array, ""], Float[Array, " _"]]:
        """Like `LinkFlips.scores`."""
        value, own, others, power, outer, gram = self._parts(switches)
        users = len(own)
        interference = abs2(others).sum(1)
        # Per chain: its share of each user's own stream, and of the other streams.
        cross = tiny.product(others, tiny.dagger(self.digital)).swapaxes(0, 1)
        spill = (abs2(self.digital)[:, None] * (1 - jnp.eye(users))[None, :, :, None]).sum(2)

        def one_flip(sign: Array, row: Array, planes: Array, chain: tuple) -> Array:
            share_re, share_im, cross_re, cross_im, spill, outer, own_power = chain
            re, im = sign * planes[:users], sign * planes[users:]
            noise = power + 2 * sign * tiny.total(row[:, None] * outer) + own_power
            signal = (own_re + re * share_re - im * share_im) ** 2 + (own_im + re * share_im + im * share_re) ** 2
            rest = interference + 2 * (re * cross_re + im * cross_im) + (re**2 + im**2) * spill
            return 1 + signal / jnp.maximum(jnp.maximum(rest, 0) + noise[None], 1e-20)

        signs = 1 - 2 * switches
        chains = (
            self.digital.real,
            self.digital.imag,
            cross.real,
            cross.imag,
            spill,
            outer,
            jnp.diagonal(outer).T,
        )
        chains, own_re, own_im, interference, power = fence((chains, own.real, own.imag, interference, power))
        if entries is None:
            over_chains = jax.vmap(one_flip, in_axes=(0, None, None, 0))
            factors = jax.vmap(over_chains, in_axes=(0, 0, 0, None))(signs, switches, self.planes.by_antenna, chains)
        else:
            n, j = jnp.divmod(entries, switches.shape[1])
            picked = tuple(part[j] for part in chains)
            factors = jax.vmap(one_flip)(signs[n, j], switches[n], self.planes.by_antenna[n], picked)
        after = (mean_log(factors).reshape(-1, users) * self.weights[None]).sum(1) / math.log(2)
        rank = gram_factors(switches, tiny.inverse_root(gram)).ravel()
        return value, jnp.where((rank if entries is None else rank[entries]) > RANK_LOSS, after, -jnp.inf)
