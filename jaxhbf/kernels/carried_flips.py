"""The scores of `flips` at a cost that hardly grows with the channel's rank.

They need G only through `A F`, with `A = I + G^H G`, and a flip changes that by one column of A. So A is stored, and
`A F` is carried in place of G. As A is Hermitian, one real product `B = Re A + Im A` gives it at half the cost:
`2 Re A = B + B^T` and `2 Im A = B - B^T`.

The value and `M^-1` still come from `T = G F`, since `F^T A F` would drown weak modes in single precision.
"""

import dataclasses

import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Int

from jaxhbf.kernels.flips import LinkFlips, cut
from jaxhbf.kernels.objective import HEADROOM
from jaxhbf.numerics import tiny
from jaxhbf.numerics.dense import matmul, resize
from jaxhbf.numerics.factor import in_turn
from jaxhbf.numerics.fence import fence

FEW_ROWS = 32
"""Up to here, a product with G at each step is about as fast."""
MOST_ANTENNAS_PER_ROW = 8
"""This bounds the memory of A by that of G."""
ROUNDING = 0.01
"""The largest rounding error of A's diagonal, beside its identity. At 0.1, a search on one strong mode loses 1%."""


class CarriedFlips(LinkFlips):
    """`stacked` holds pieces of (subcarrier, 2 chain, antenna): the imaginary, then the real part of `(A F)^T`."""

    columns: Float[Array, "..."]
    """(subcarrier, antenna, 2 antenna + 2 row): `Im A, Re A, Re G, Im G` times each unit vector."""

    @staticmethod
    def of(gains: Complex[Array, "subcarrier row antenna"], switches: Float[Array, "antenna chain"]) -> "CarriedFlips":
        """The neighbourhood of `switches`, with the SNR per stream folded into `gains`."""
        antennas, chains = switches.shape
        pieces, blocks, padded = cut(len(gains), chains, antennas, chains)

        def on_subcarrier(gain: Array) -> tuple[Array, Array, Array]:
            planes = fence(jnp.concatenate([gain.real, gain.imag]).T)
            packed = matmul(planes, jnp.concatenate([gain.real + gain.imag, gain.imag - gain.real]) / 2)
            turned = fence(packed.T)
            columns = jnp.concatenate([turned - packed, turned + packed + jnp.eye(antennas), planes], axis=1)
            return columns, matmul(switches.T, columns), 1 + 2 * jnp.diagonal(packed)

        columns, sums, diagonal = in_turn(on_subcarrier, resize(gains, padded, 0))
        imaginary, real, seen = jnp.split(sums, [antennas, 2 * antennas], axis=2)
        stacked, diagonals = jnp.split(jnp.concatenate([imaginary, real], axis=1), pieces), jnp.split(diagonal, pieces)
        gram = matmul(switches.T, switches)
        return CarriedFlips(stacked, tiny.inward(seen.swapaxes(1, 2)), gram, diagonals, len(gains), blocks, columns)

    def _mixing(self, form: Array, through: Array) -> Array:
        return jnp.roll(form, len(form) // 2, axis=1)

    def flipped(self, switches: Float[Array, "antenna chain"], entry: Int[Array, ""]) -> "CarriedFlips":
        """The neighbourhood after the flat index `entry` of `switches` flips."""
        antennas, chains = switches.shape
        antenna, chain = jnp.divmod(entry, chains)
        change = fence((1 - 2 * switches[antenna, chain]) * self.columns[:, antenna])
        stacked = [
            piece.at[:, chain].add(part[:, :antennas]).at[:, chains + chain].add(part[:, antennas : 2 * antennas])
            for piece, part in zip(self.stacked, jnp.split(change, len(self.stacked)), strict=True)
        ]
        seen = self.seen.at[:, chain].add(fence(change[:, 2 * antennas :].T))
        return dataclasses.replace(self, stacked=stacked, seen=seen, gram=self._gram_after(switches, antenna, chain))


def _pays(shape: tuple[int, ...]) -> bool:
    _, rows, antennas = shape
    return rows > FEW_ROWS and antennas <= MOST_ANTENNAS_PER_ROW * rows


def headroom(shape: tuple[int, ...]) -> float:
    """That of `resolvable` for a G of this shape, so that `link_flips` can tell its neighbours apart."""
    return min(HEADROOM, ROUNDING * shape[2]) if _pays(shape) else HEADROOM


def link_flips(gains: Complex[Array, "subcarrier row antenna"], switches: Float[Array, "antenna chain"]) -> LinkFlips:
    """The neighbourhood of `switches`, by the kernel that is faster at this shape."""
    return (CarriedFlips if _pays(gains.shape) else LinkFlips).of(gains, switches)
