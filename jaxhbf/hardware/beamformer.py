"""What a method returns."""

import dataclasses
import enum
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Inexact, Int

from jaxhbf.hardware.architecture import Settings
from jaxhbf.numerics import checks, conditioning
from jaxhbf.numerics.dense import abs2, divide, epsilon, matmul
from jaxhbf.numerics.fence import fence
from jaxhbf.numerics.types import ComplexArray

# Matrices that stay in NumPy become JAX's when they enter a compiled function, which is where they are used.
if TYPE_CHECKING:
    Matrix = Inexact[Array, "..."]
else:
    Matrix = Inexact[Array | np.ndarray, "..."]


class Status(enum.IntEnum):
    """How a design ended. The first two are usable designs.

    Attributes:
        CONVERGED: Every solver met its stopping rule.
        STEP_LIMIT: A solver used all its steps. Allow more for a slightly higher rate.
        TOO_LARGE: Too many entries were left for an exhaustive search, so they were only rounded.
            Use tabu search, or fewer antennas.
        NOT_FINITE: The channel holds NaN, or the numbers overflowed. Check the channel and the SNR, or enable
            double precision.
    """

    CONVERGED = 0
    STEP_LIMIT = 1
    TOO_LARGE = 2
    NOT_FINITE = 3


def _on_host(analog: ComplexArray | None, digital: ComplexArray) -> bool:
    """Whether these are finite matrices that fit each other, with one in NumPy and none traced."""
    parts: list[Any] = [part for part in (analog, digital) if part is not None]
    if not any(isinstance(part, np.ndarray) for part in parts) or checks.is_traced(parts):
        return False
    if not all(np.ndim(part) >= 2 and np.size(part) and np.isfinite(part).all() for part in parts):
        return False
    *stack, chains, _ = np.shape(parts[-1])
    stacks = [(), tuple(stack[:1]), tuple(stack)]
    return analog is None or (np.shape(parts[0])[-1] == chains and np.shape(parts[0])[:-2] in stacks)


def _suits_single_precision(analog: np.ndarray | None, digital: np.ndarray) -> bool:
    parts = [part for part in (analog, digital) if part is not None]
    return (
        all((conditioning.range_scales(part, -2) == 1).all() for part in parts)
        and conditioning.cancellation(analog, digital) <= conditioning.SAFE
        and conditioning.has_separate_columns(conditioning.product(analog, digital))
    )


class Beamformer(eqx.Module):
    """The precoder or the combiner of a design. Build one to have `rate` judge your own matrices.

    The combiners of users with arrays are one `Beamformer`, with a user axis first in all three attributes.

    Attributes:
        analog: (antenna, chain), or (subcarrier, antenna, chain) with delays, or `None` for a fully
            digital array.
        digital: (subcarrier, chain, stream). In a downlink, a precoder's streams run user by user.
        settings: What the hardware is set to.
        product: Usually `None`. Where the chains cancel each other so far that single precision cannot multiply the
            two matrices, this is their product from double precision. It is found for you, from NumPy matrices.
            Matrices that single precision would spoil stay in NumPy.
    """

    analog: Matrix | None
    digital: Matrix
    settings: Settings
    product: Inexact[Array, "..."] | None

    def __init__(
        self,
        analog: ComplexArray | None,
        digital: ComplexArray,
        settings: Settings | None = None,
        product: ComplexArray | None = None,
    ) -> None:
        # `dataclasses.replace` passes the product of the earlier matrices, so it is always found anew.
        del product
        self.settings, self.product = settings or {}, None
        if _on_host(analog, digital):
            exact: Any = None if analog is None else conditioning.in_double(analog), conditioning.in_double(digital)
            if not _suits_single_precision(*exact):
                self.analog, self.digital = exact
                with np.errstate(over="ignore"):
                    self.product = jnp.asarray(conditioning.product(*exact))
                return
        self.analog = None if analog is None else jnp.asarray(analog) * 1.0
        self.digital = jnp.asarray(digital) * 1.0

    @property
    def matrix(self) -> Complex[Array, "*user subcarrier antenna stream"]:
        """The analog matrix times the digital one."""
        if self.product is not None:
            return self.product + 0j
        if self.analog is None:
            return self.digital + 0j
        by_user = (self.analog.ndim, self.digital.ndim) == (3, 4)
        return matmul(self.analog[:, None] if by_user else self.analog, self.digital) + 0j


def rescaled(end: Beamformer, scale: Float[Array, "*user #subcarrier 1 1"]) -> Beamformer:
    """The beamformer with its digital matrix multiplied by one factor, or by one for each subcarrier."""
    scaled = Beamformer(end.analog, jnp.asarray(end.digital) * scale, end.settings)
    return scaled if end.product is None else with_product(scaled, end.product * scale)


def with_product(end: Beamformer, product: Inexact[Array, "..."]) -> Beamformer:
    """The beamformer with this exact `product` of its matrices."""
    return eqx.tree_at(lambda one: one.product, end, product, is_leaf=lambda part: part is None)


def unit_power(
    analog: Array | None, digital: Complex[Array, "k chain stream"], over_band: bool = False
) -> Complex[Array, "k chain stream"]:
    """`digital`, scaled so that the precoder's power is just under one despite rounding.

    That is the power of each subcarrier, or its mean `over_band`.
    """

    def total(entries: Array) -> Array:
        powers = fence(abs2(entries)).sum((1, 2), keepdims=True)
        return powers.mean(0, keepdims=True) if over_band else powers

    power = total(Beamformer(analog, digital).matrix)
    # Rounding grows with how much the chains cancel each other.
    reach = 1.0 if analog is None else abs2(analog).sum(-2).max()
    cancellation = jnp.sqrt(divide(reach * total(digital), power))
    return digital * divide(1 - 4 * epsilon() * (1 + cancellation), jnp.sqrt(power))


def exact_end(end: Beamformer, *, combiner: bool) -> Beamformer:
    """A beamformer of concrete matrices, in a form whose rate single precision gets right.

    Only a combiner's span counts, so one with nearly dependent or extreme columns gets orthonormal ones.
    """
    if end.product is None:
        end = Beamformer(end.analog, np.asarray(end.digital), end.settings)
    if not combiner or end.product is None:
        return end
    analog, digital = None if end.analog is None else np.asarray(end.analog), np.asarray(end.digital)
    digital = conditioning.orthonormalising(analog, digital / conditioning.range_scales(digital, -2))
    return Beamformer(analog, digital, end.settings)


class Design(eqx.Module):
    """The beamformers of a link or a downlink. The precoder has at most unit power, as its limit counts it.

    Attributes:
        tx: The precoder.
        rx: The combiner, or the users' combiners; `None` for single-antenna users.
        status: A `Status` code.
        steps: Each solver's step count, with one entry per end, the transmitter first.
        history: On request, each solver's objective at the start and after every step, per end.
            The last value repeats after the solver has stopped.
        quantities: For each name in `history`, a pair of that name and the quantity that it records. Only a history
            of the quantity "rate" is the rate of a design that the hardware can take.
        beam_index: From `codebook`, (chain,): the beam that each of the transmitter's chains took, counted from 0.
        rx_beam_index: The same for the receiver of a link.
    """

    tx: Beamformer
    rx: Beamformer | None = None
    status: Int[Array, "..."] | int = 0
    steps: dict[str, Array] = eqx.field(default_factory=dict)
    history: dict[str, Array] = eqx.field(default_factory=dict)
    quantities: tuple[tuple[str, str], ...] = eqx.field(static=True, default=())
    beam_index: Int[Array, "..."] | None = None
    rx_beam_index: Int[Array, "..."] | None = None

    @staticmethod
    def of(ends: list[Beamformer]) -> "Design":
        """The design with these `ends`, and no report."""
        return Design(ends[0], ends[1] if len(ends) > 1 else None)

    @property
    def ends(self) -> list[Beamformer]:
        """The precoder, and the combiner if there is one."""
        return [end for end in (self.tx, self.rx) if end is not None]

    def with_ends(self, ends: list[Beamformer]) -> "Design":
        """The design with other `ends`, and the same report of how it was found."""
        return dataclasses.replace(self, **dict(zip(("tx", "rx"), ends, strict=False)))


def stacked_designs(designs: list[Design]) -> Design:
    """Designs of one shape as one, in NumPy, with their index as the first axis of every array."""

    def matrices_only(design: Design) -> Design:
        forget = [eqx.tree_at(lambda end: end.product, end, None, is_leaf=lambda x: x is None) for end in design.ends]
        return design.with_ends(forget)

    return jax.tree.map(lambda *leaves: np.stack(leaves), *map(matrices_only, designs))
