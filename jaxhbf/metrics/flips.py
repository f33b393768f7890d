"""A link's objective after each single switch flips: the tuned kernel of tabu search.

It is the identity of `changes` with `d = s e_j`, so that det M is multiplied by
`|1 + s v_nj|^2 + (M^-1)_jj leverage_n`. Three things make it fast. G and F sit in one array, so
that whitening every antenna is one batched matrix product. That array and `T = G F` are carried
from step to step. And the root of `M^-1` is triangular, so later chains need fewer terms.
"""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Int

from jaxhbf.metrics import changes
from jaxhbf.metrics.log_gain import factorise
from jaxhbf.numerics import tiny
from jaxhbf.numerics.dense import abs2, einsum, matmul
from jaxhbf.numerics.fence import fence


def gram_factors(switches: Float[Array, "antenna chain"], gram_root: Array) -> Float[Array, "antenna chain"]:
    """The factor of det S for each flip, which is zero where the flip loses rank."""
    root = gram_root[..., 0]
    whitened = matmul(switches, root)
    leverage = jnp.maximum(1 - (whitened**2).sum(1, keepdims=True), 0)
    return (1 + (1 - 2 * switches) * matmul(whitened, root.T)) ** 2 + (root**2).sum(1)[None] * leverage


def _one_flip(sign: Array, whitened: list[Array], leverage: Array, row: list[Array], own: Array) -> Array:
    """One neighbour's factor of det M on each subcarrier."""
    real, imaginary = changes.complex_inner(row, whitened)
    return (1 + sign * real) ** 2 + imaginary**2 + own * leverage


class LinkFlips(eqx.Module):
    """The neighbourhood of some switches of full rank."""

    stacked: Float[Array, "..."]
    """(subcarrier, 2 row + chain, antenna): the real and imaginary parts of G, above F^T."""
    seen: Float[Array, "..."]
    """(2 row, chain, subcarrier): the parts of T. Each move adds one rounding error, far below the scores' gaps."""
    diagonal: Float[Array, "..."]
    """(subcarrier, antenna): the diagonal of `I + G^H G`."""

    @staticmethod
    def of(gains: Complex[Array, "subcarrier row antenna"], switches: Float[Array, "antenna chain"]) -> "LinkFlips":
        """The neighbourhood of `switches`, with the SNR per stream folded into `gains`."""
        planes = jnp.concatenate([gains.real, gains.imag], axis=1)
        rows = jnp.broadcast_to(switches.T, (len(gains), *switches.T.shape))
        seen = tiny.inward(matmul(planes, switches))
        return LinkFlips(jnp.concatenate([planes, rows], axis=1), seen, fence(1 + abs2(gains).sum(1)))

    def flipped(self, switches: Float[Array, "antenna chain"], entry: Int[Array, ""]) -> "LinkFlips":
        """The neighbourhood after the flat index `entry` of `switches` flips."""
        antenna, chain = jnp.divmod(entry, switches.shape[1])
        bit, planes = switches[antenna, chain], len(self.seen)
        stacked = self.stacked.at[:, planes + chain, antenna].set(1 - bit)
        seen = self.seen.at[:, chain].add((1 - 2 * bit) * stacked[:, :planes, antenna].T)
        return LinkFlips(stacked, seen, self.diagonal)

    def scores(
        self, switches: Float[Array, "antenna chain"], entries: Int[Array, " entry"] | None = None
    ) -> tuple[Float[Array, ""], Float[Array, " _"]]:
        """The objective now, and after flipping each entry, or each of the flat indices `entries`.

        A flip that would lose rank scores minus infinity.
        """
        chains = switches.shape[1]
        antennas = slice(None) if entries is None else entries // chains
        gram_root = tiny.inverse_root(einsum("ni,nj->ij", switches, switches)[..., None])
        values, top, root = factorise(jax.lax.complex(*jnp.split(self.seen, 2)), gram_root)
        form, through = changes.whitening(root, top)
        both = tiny.outward(fence(jnp.concatenate([through, form[:, :chains]], axis=1)))
        both, form, own, signs = fence(
            (both, form, tiny.total(abs2(root).swapaxes(0, 1)), 1 - 2 * switches[antennas].T)
        )
        whitened = jnp.unstack(matmul(both, self.stacked[..., antennas]), axis=1)
        leverage = fence(jnp.maximum(self.diagonal[:, antennas] - changes.inner(whitened, whitened), 0))
        every_antenna = jax.vmap(_one_flip, in_axes=(0, 1, 1, None, None), out_axes=1)
        gains = []
        for chain in range(chains):
            parts = [*range(chain, chains), *range(chains + chain, 2 * chains)]
            row, used = [form[part, chain] for part in parts], [whitened[part] for part in parts]
            gains.append(changes.mean_log(every_antenna(signs[chain], used, leverage, row, own[chain]), axis=0))
        of_gram = gram_factors(switches, gram_root)[antennas]
        value = values.mean() / math.log(2)
        after = value + (jnp.stack(gains, axis=1) - jnp.log(of_gram)) / math.log(2)
        after = jnp.where(of_gram > changes.RANK_LOSS, after, -jnp.inf)
        return value, after.ravel() if entries is None else after[jnp.arange(len(entries)), entries % chains]
