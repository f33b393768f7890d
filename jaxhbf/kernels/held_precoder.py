"""The sum rate of switches under a digital precoder that is only rescaled to the power limit.

Flipping entry (n, j) by s adds `s h_n b_j` to the small matrix `E = H F B` of what users hear, and
`2 s (F B B^H)_nj + |b_j|^2` to the power. Rescaling to unit power is the same as noise of that power.
"""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Int

from jaxhbf.kernels.changes import RANK_LOSS, mean_log
from jaxhbf.kernels.flips import gram_factors
from jaxhbf.kernels.planes import Planes
from jaxhbf.numerics import tiny
from jaxhbf.numerics.dense import abs2, divide, einsum
from jaxhbf.numerics.fence import fence


def _one_flip(sign: Array, planes: Array, noise: Array, of_chain: list[Array], of_user: list[Array]) -> Array:
    """One neighbour's `1 + SINR`, as (subcarrier, user)."""
    (share_re, share_im, cross_re, cross_im, spill), (own_re, own_im, interference) = of_chain, of_user
    re, im = (sign * part for part in jnp.split(planes, 2, axis=1))
    signal = (own_re + re * share_re - im * share_im) ** 2 + (own_im + re * share_im + im * share_re) ** 2
    rest = interference + 2 * (re * cross_re + im * cross_im) + (re**2 + im**2) * spill
    return 1 + signal / jnp.maximum(jnp.maximum(rest, 0) + noise[:, None], 1e-20)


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

        signs, planes = 1 - 2 * switches.T, self.planes.by_subcarrier
        noise = power[:, None, None] + jnp.diagonal(outer)[..., None]
        noise = noise + 2 * signs[None] * einsum("kji,in->kjn", tiny.outward(outer), switches.T)
        of_chain = [self.digital.real, self.digital.imag, cross.real, cross.imag, spill]
        of_chain, of_user = [tiny.outward(part) for part in of_chain], [own.real.T, own.imag.T, interference.T]
        signs, noise, of_chain, of_user = fence((signs, noise, of_chain, of_user))
        if entries is None:
            every_antenna = jax.vmap(_one_flip, in_axes=(0, 2, 1, None, None), out_axes=2)
            factors = jax.vmap(every_antenna, in_axes=(0, None, 1, 1, None), out_axes=2)
            logs = mean_log(factors(signs, planes, noise, of_chain, of_user), axis=0).swapaxes(1, 2)
        else:
            n, j = jnp.divmod(entries, switches.shape[1])
            picked = signs[j, n], planes[..., n], noise[:, j, n], [part[:, j] for part in of_chain]
            logs = mean_log(jax.vmap(_one_flip, in_axes=(0, 2, 1, 1, None), out_axes=2)(*picked, of_user), axis=0)
        after = tiny.total(logs.reshape(users, -1) * self.weights[:, None]) / math.log(2)
        rank = gram_factors(switches, tiny.inverse_root(gram)).ravel()
        return value, jnp.where((rank if entries is None else rank[entries]) > RANK_LOSS, after, -jnp.inf)
