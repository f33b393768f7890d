"""A link's objective after each single switch flips: the tuned kernel of tabu search.

It is the identity of `changes` with `d = s e_j`, so that det M is multiplied by
`|1 + s v_nj|^2 + (M^-1)_jj leverage_n`. Three things make it fast. G and F sit in one array, so
that whitening every antenna is one batched matrix product. That array, `T = G F` and S are carried
from step to step. And the root of `M^-1` is triangular, so later chains need fewer terms.

The band is scored in pieces that stay in a core's cache: as four arrays of its own if that is enough,
and otherwise in a loop over blocks, each of which XLA first copies.
"""

import dataclasses
import math
from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Int

from jaxhbf.kernels import changes
from jaxhbf.kernels.log_gain import factorise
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


class _Piece(NamedTuple):
    """What scoring needs of some subcarriers, which are the first axis."""

    stacked: Array
    diagonal: Array
    both: Array
    form: Array
    own: Array


def _one_flip(sign: Array, whitened: list[Array], leverage: Array, row: list[Array], own: Array) -> Array:
    """One neighbour's factor of det M on each subcarrier."""
    real, imaginary = changes.complex_inner(row, whitened)
    return (1 + sign * real) ** 2 + imaginary**2 + own * leverage


@jax.jit
def _factors(signs: Array, piece: _Piece, before: list[Array]) -> list[Array]:
    """For each chain, (subcarrier, antenna): its flips' factors, times any from `before`."""
    chains, whitened = len(signs), matmul(piece.both, piece.stacked)
    every_antenna = jax.vmap(_one_flip, in_axes=(0, 1, 1, None, None), out_axes=1)

    def leverages() -> Array:
        planes = jnp.unstack(whitened, axis=1)
        return jnp.maximum(piece.diagonal - changes.inner(planes, planes), 0)

    def factors(chain: int) -> Array:
        parts = [*range(chain, chains), *range(chains + chain, 2 * chains)]
        row, used = [piece.form[:, part, chain] for part in parts], [whitened[:, part] for part in parts]
        found = every_antenna(signs[chain], used, leverage, row, piece.own[:, chain])
        return found * before[chain] if before else found

    leverage = stored(leverages)
    return stored(lambda: [factors(chain) for chain in range(chains)])


def _mean_logs(signs: Array, pieces: list[_Piece]) -> Float[Array, "antenna chain"]:
    """Each flip's mean logarithm of its factor."""
    product = []
    for piece in pieces:
        product = stored(partial(_factors, signs, piece, product))
    logs = [changes.mean_log(one, axis=0, share=len(pieces) == 1) for one in product]
    return jnp.stack(logs, axis=1) / len(pieces)


def cut(subcarriers: int, rows: int, antennas: int, chains: int) -> tuple[int, int, int]:
    """The arrays and blocks to cut the band into, and its padded length. Neither pays if G is far taller than F."""
    cells = subcarriers * antennas * chains
    if cells <= BLOCK_CELLS or rows > 4 * chains:
        return 1, 1, subcarriers
    pieces, blocks = (4, 1) if cells <= 4 * BLOCK_CELLS else (1, min(-(-cells // BLOCK_CELLS), -(-subcarriers // 8)))
    if pieces * blocks == 1:
        return 1, 1, subcarriers
    size = 4 * -(-subcarriers // (4 * blocks))
    blocks = -(-subcarriers // size)
    return pieces, blocks, blocks * size


class LinkFlips(eqx.Module):
    """The neighbourhood of some switches of full rank."""

    stacked: list[Float[Array, "..."]]
    """Pieces of (subcarrier, 2 row + chain, antenna): the real and imaginary parts of G, above F^T."""
    seen: Float[Array, "..."]
    """(2 row, chain, subcarrier): the parts of T. Each move adds one rounding error, far below the scores' gaps."""
    gram: Float[Array, "..."]
    """S, which is exact."""
    diagonal: list[Float[Array, "..."]]
    """Pieces of (subcarrier, antenna): the diagonal of `I + G^H G`."""
    subcarriers: int = eqx.field(static=True)
    """Those of the band. Any further ones are zero, and only fill up the pieces."""
    blocks: int = eqx.field(static=True)

    @staticmethod
    def of(gains: Complex[Array, "subcarrier row antenna"], switches: Float[Array, "antenna chain"]) -> "LinkFlips":
        """The neighbourhood of `switches`, with the SNR per stream folded into `gains`."""
        subcarriers, (pieces, blocks, padded) = len(gains), cut(len(gains), gains.shape[1], *switches.shape)
        gains = resize(gains, padded, 0)
        planes = jnp.concatenate([gains.real, gains.imag], axis=1)
        rows = jnp.broadcast_to(switches.T, (len(gains), *switches.T.shape))
        stacked, seen = jnp.concatenate([planes, rows], axis=1), tiny.inward(matmul(planes, switches))
        gram, diagonal = einsum("ni,nj->ij", switches, switches), fence(1 + abs2(gains).sum(1))
        return LinkFlips(jnp.split(stacked, pieces), seen, gram, jnp.split(diagonal, pieces), subcarriers, blocks)

    def flipped(self, switches: Float[Array, "antenna chain"], entry: Int[Array, ""]) -> "LinkFlips":
        """The neighbourhood after the flat index `entry` of `switches` flips."""
        antenna, chain = jnp.divmod(entry, switches.shape[1])
        bit, planes = switches[antenna, chain], len(self.seen)
        stacked = [piece.at[:, planes + chain, antenna].set(1 - bit) for piece in self.stacked]
        column = jnp.concatenate([piece[:, :planes, antenna] for piece in stacked])
        seen = self.seen.at[:, chain].add((1 - 2 * bit) * column.T)
        return dataclasses.replace(self, stacked=stacked, seen=seen, gram=self._gram_after(switches, antenna, chain))

    def _gram_after(self, switches: Array, antenna: Array, chain: Array) -> Array:
        old = switches[antenna]
        new = jnp.where(jnp.arange(len(old)) == chain, 1 - old, old)
        return self.gram + jnp.outer(new, new) - jnp.outer(old, old)

    def _mixing(self, form: Array, through: Array) -> Array:
        """The matrix that whitens `stacked`, from those of `changes.whitening`. Its last columns take F^T."""
        return jnp.concatenate([through, form[:, : len(form) // 2]], axis=1)

    def scores(
        self, switches: Float[Array, "antenna chain"], entries: Int[Array, " entry"] | None = None
    ) -> tuple[Float[Array, ""], Float[Array, " _"]]:
        """The objective now, and after flipping each entry, or each of the flat indices `entries`.

        A flip that would lose rank scores minus infinity.
        """
        chains = switches.shape[1]
        antennas = slice(None) if entries is None else entries // chains
        gram_root = tiny.inverse_root(self.gram[..., None])
        values, top, root = factorise(jax.lax.complex(*jnp.split(self.seen, 2)), gram_root)
        both = tiny.outward(fence(self._mixing(*changes.whitening(root, top))))
        own = tiny.total(abs2(root).swapaxes(0, 1)).T
        signs, both = fence((1 - 2 * switches[antennas].T, both))
        small = stored(lambda: [jnp.split(part, len(self.stacked)) for part in (both, both[..., -chains:], own)])
        large = [[piece[..., antennas] for piece in part] for part in (self.stacked, self.diagonal)]
        pieces = [_Piece(*parts) for parts in zip(*large, *small, strict=True)]
        if self.blocks == 1 or entries is not None:
            logs = _mean_logs(signs, pieces)
        else:
            in_blocks = [part.reshape(self.blocks, -1, *part.shape[1:]) for part in pieces[0]]
            logs = jax.lax.map(lambda block: _mean_logs(signs, [_Piece(block[0], *fence(block[1:]))]), in_blocks).mean(
                0
            )
        of_gram, to_bits = gram_factors(switches, gram_root)[antennas], len(values) / self.subcarriers / math.log(2)
        value = values.mean() * to_bits
        after = jnp.where(of_gram > changes.RANK_LOSS, value + (logs - jnp.log(of_gram)) * to_bits, -jnp.inf)
        return value, after.ravel() if entries is None else after[jnp.arange(len(entries)), entries % chains]
