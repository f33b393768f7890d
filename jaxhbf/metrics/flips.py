"""A link's objective after each single switch flips: the tuned kernel of tabu search.

It is the identity of `changes` with `d = s e_j`, so that det M is multiplied by
`|1 + s v_nj|^2 + (M^-1)_jj leverage_n`. Three things make it fast. G and F sit in one array, so
that whitening every antenna is one batched matrix product. That array and `T = G F` are carried
from step to step. And the root of `M^-1` is triangular, so later chains need fewer terms. A wide band
is scored in blocks of subcarriers.
"""

import dataclasses
import math

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Int

from jaxhbf.metrics import changes
from jaxhbf.metrics.log_gain import factorise
from jaxhbf.numerics import tiny
from jaxhbf.numerics.dense import abs2, einsum, matmul, resize
from jaxhbf.numerics.fence import fence, stored

BLOCK_CELLS = 2**16
"""Subcarriers x antennas x chains that are scored at once, so that their terms stay in a core's cache."""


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


def _mean_logs(signs: Array, stacked: Array, diagonal: Array, both: Array, form: Array, own: Array) -> Array:
    """(antenna, chain): each flip's mean logarithm of its factor. All but `signs` have the subcarriers first."""
    chains = len(signs)
    whitened = matmul(both, stacked)
    every_antenna = jax.vmap(_one_flip, in_axes=(0, 1, 1, None, None), out_axes=1)

    def leverages() -> Array:
        planes = jnp.unstack(whitened, axis=1)
        return jnp.maximum(diagonal - changes.inner(planes, planes), 0)

    def factors(chain: int) -> Array:
        parts = [*range(chain, chains), *range(chains + chain, 2 * chains)]
        row, used = [form[:, part, chain] for part in parts], [whitened[:, part] for part in parts]
        return every_antenna(signs[chain], used, leverage, row, own[:, chain])

    leverage = stored(leverages)
    by_chain = stored(lambda: [factors(chain) for chain in range(chains)])
    return jnp.stack([changes.mean_log(one, axis=0) for one in by_chain], axis=1)


def _block_count(subcarriers: int, rows: int, antennas: int, chains: int) -> int:
    """Into how many blocks to cut the band. A block is copied, which does not pay if G is far taller than F."""
    cells = subcarriers * antennas * chains
    if cells <= 2 * BLOCK_CELLS or rows > 4 * chains:
        return 1
    return min(-(-cells // BLOCK_CELLS), -(-subcarriers // 8))


class LinkFlips(eqx.Module):
    """The neighbourhood of some switches of full rank."""

    stacked: Float[Array, "..."]
    """(subcarrier, 2 row + chain, antenna): the real and imaginary parts of G, above F^T."""
    seen: Float[Array, "..."]
    """(2 row, chain, subcarrier): the parts of T. Each move adds one rounding error, far below the scores' gaps."""
    diagonal: Float[Array, "..."]
    """(subcarrier, antenna): the diagonal of `I + G^H G`."""
    subcarriers: int = eqx.field(static=True)
    """Those of the band. Any further ones are zero, and only fill up the blocks."""
    blocks: int = eqx.field(static=True)

    @staticmethod
    def of(gains: Complex[Array, "subcarrier row antenna"], switches: Float[Array, "antenna chain"]) -> "LinkFlips":
        """The neighbourhood of `switches`, with the SNR per stream folded into `gains`."""
        subcarriers, blocks = len(gains), _block_count(len(gains), gains.shape[1], switches.shape[0], switches.shape[1])
        if blocks > 1:
            size = 4 * -(-subcarriers // (4 * blocks))
            blocks = -(-subcarriers // size)
            gains = resize(gains, blocks * size, 0)
        planes = jnp.concatenate([gains.real, gains.imag], axis=1)
        rows = jnp.broadcast_to(switches.T, (len(gains), *switches.T.shape))
        stacked, seen = jnp.concatenate([planes, rows], axis=1), tiny.inward(matmul(planes, switches))
        return LinkFlips(stacked, seen, fence(1 + abs2(gains).sum(1)), subcarriers, blocks)

    def flipped(self, switches: Float[Array, "antenna chain"], entry: Int[Array, ""]) -> "LinkFlips":
        """The neighbourhood after the flat index `entry` of `switches` flips."""
        antenna, chain = jnp.divmod(entry, switches.shape[1])
        bit, planes = switches[antenna, chain], len(self.seen)
        stacked = self.stacked.at[:, planes + chain, antenna].set(1 - bit)
        seen = self.seen.at[:, chain].add((1 - 2 * bit) * stacked[:, :planes, antenna].T)
        return dataclasses.replace(self, stacked=stacked, seen=seen)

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
        own = tiny.total(abs2(root).swapaxes(0, 1)).T
        signs, *small = fence((1 - 2 * switches[antennas].T, both, both[..., -chains:], own))
        band = (self.stacked[..., antennas], self.diagonal[:, antennas], *small)
        if self.blocks == 1 or entries is not None:
            logs = _mean_logs(signs, *band)
        else:
            in_blocks = [part.reshape(self.blocks, -1, *part.shape[1:]) for part in band]
            logs = jax.lax.map(lambda block: _mean_logs(signs, block[0], *fence(block[1:])), in_blocks).mean(0)
        of_gram, to_bits = gram_factors(switches, gram_root)[antennas], len(values) / self.subcarriers / math.log(2)
        value = values.mean() * to_bits
        after = jnp.where(of_gram > changes.RANK_LOSS, value + (logs - jnp.log(of_gram)) * to_bits, -jnp.inf)
        return value, after.ravel() if entries is None else after[jnp.arange(len(entries)), entries % chains]
