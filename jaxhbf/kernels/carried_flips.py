"""The scores of `flips` at a cost that hardly grows with the channel's rank.

A move needs G only through one column of `A = I + G^H G`, and `A F`, which it changes by that column. So A is
stored, and `A F` is carried in place of G. As A is Hermitian, one real product `B = Re A + Im A` gives it at half the
cost: `2 Re A = B + B^T` and `2 Im A = B - B^T`.

Fresh terms still come from `T = G F`, since `F^T A F` would drown weak modes in single precision.
"""

import dataclasses
from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Int

from jaxhbf.kernels import changes
from jaxhbf.kernels.analog_rate import HEADROOM
from jaxhbf.kernels.flips import LinkFlips, row_times
from jaxhbf.kernels.planes import Planes
from jaxhbf.numerics import tiny
from jaxhbf.numerics.dense import matmul
from jaxhbf.numerics.factor import in_turn
from jaxhbf.numerics.fence import fence, stored

FEW_ROWS = 32
"""Up to here, a product with G at each step is about as fast."""
MOST_ANTENNAS_PER_ROW = 8
"""This bounds the memory of A by that of G."""
ROUNDING = 0.01
"""The largest rounding error of A's diagonal, beside its identity. At 0.1, a search on one strong mode loses 1%."""


def _rows_of(planes: Float[Array, "plane antenna"]) -> Float[Array, "antenna 2*antenna"]:
    real, imaginary = jnp.split(planes, 2)
    packed = matmul(fence(planes.T), jnp.concatenate([real + imaginary, imaginary - real]) / 2)
    turned = fence(packed.T)
    return jnp.concatenate([packed + turned + jnp.eye(len(packed)), packed - turned], axis=1)


class CarriedFlips(LinkFlips):
    """`planes` are those of `F^T A`."""

    rows: Float[Array, "..."]
    """(subcarrier, antenna, 2 antenna): the real and the imaginary part of each row of A."""

    @staticmethod
    def of_rows(rows: Array, fresh: LinkFlips, switches: Float[Array, "antenna chain"]) -> "CarriedFlips":
        """The same neighbourhood of `switches` as `fresh`."""
        carried = changes.times(tiny.dagger(fresh.seen), fresh.planes) + changes.split(switches.T)[None]
        return CarriedFlips(carried, fresh.seen, fresh.gram, fresh.of_gram, fresh.terms, fresh.nats, rows)

    def _reach(
        self, switches: Array, antenna: Array, chain: Array, sign: Array, pull: Array
    ) -> tuple["LinkFlips", tuple[Array, Array]]:
        row = fence(self.rows[:, antenna]).reshape(len(self.rows), 2, -1)
        places = [jnp.where(jnp.arange(2 * len(pull)) == part * len(pull) + chain, sign, 0) for part in range(2)]
        planes = stored(
            lambda: self.planes + sum(places[part][None, :, None] * row[:, part, None] for part in range(2))
        )
        # The new planes hold the row once more, which alpha makes up for.
        explained = row_times(pull, planes)
        re, im = fence((1 + sign * pull[chain].real[:, None], sign * pull[chain].imag[:, None]))

        def reach() -> tuple[Array, Array]:
            return re * row[:, 0] + im * row[:, 1] - explained[:, 0], re * row[:, 1] - im * row[:, 0] - explained[:, 1]

        return dataclasses.replace(self, planes=planes), stored(reach)


def _pays(shape: tuple[int, ...]) -> bool:
    _, rows, antennas = shape
    return rows > FEW_ROWS and antennas <= MOST_ANTENNAS_PER_ROW * rows


def headroom(shape: tuple[int, ...]) -> float:
    """That of `resolvable` for a G of this shape, so that `link_flips` can tell its neighbours apart."""
    return min(HEADROOM, ROUNDING * shape[2]) if _pays(shape) else HEADROOM


def link_flips(gains: Complex[Array, "subcarrier row antenna"]) -> Callable[[Array], LinkFlips]:
    """From switches to their neighbourhood, by the kernel that is faster at this shape."""
    planes = Planes.of(gains)
    if not _pays(gains.shape):
        return partial(LinkFlips.of, planes)
    rows = in_turn(_rows_of, planes.by_subcarrier)
    return lambda switches: CarriedFlips.of_rows(rows, LinkFlips.of(planes, switches), switches)


def shortlisted(fresh: LinkFlips, switches: Float[Array, "antenna chain"], antennas: Int[Array, " some"]) -> LinkFlips:
    """The neighbourhood of some antennas alone, by the kernel that `link_flips` would take."""
    (subcarriers, planes, all_antennas), some = fresh.planes.shape, fresh.among(antennas)
    if not _pays((subcarriers, planes // 2, all_antennas)):
        return some
    return CarriedFlips.of_rows(in_turn(_rows_of, some.planes), some, switches[antennas])
