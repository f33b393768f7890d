"""What a method returns."""

import enum

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Complex, Inexact, Int

from jaxhbf.hardware.architecture import Settings
from jaxhbf.numerics.dense import matmul
from jaxhbf.numerics.types import ComplexArray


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


class Beamformer(eqx.Module):
    """The precoder or the combiner of a design. Build one to have `rate` judge your own matrices.

    The combiners of users with arrays are one `Beamformer`, with a user axis first in all three attributes.

    Attributes:
        analog: (antenna, chain), or (subcarrier, antenna, chain) with delays, or `None` for a fully
            digital array.
        digital: (subcarrier, chain, stream). In a downlink, a precoder's streams run user by user.
        settings: What the hardware is set to.
    """

    analog: Inexact[Array, "..."] | None
    digital: Inexact[Array, "..."]
    settings: Settings

    def __init__(self, analog: ComplexArray | None, digital: ComplexArray, settings: Settings | None = None) -> None:
        self.analog = None if analog is None else jnp.asarray(analog) * 1.0
        self.digital = jnp.asarray(digital) * 1.0
        self.settings = settings or {}

    @property
    def matrix(self) -> Complex[Array, "*user subcarrier antenna stream"]:
        """The analog matrix times the digital one."""
        if self.analog is None:
            return self.digital + 0j
        by_user = (self.analog.ndim, self.digital.ndim) == (3, 4)
        return matmul(self.analog[:, None] if by_user else self.analog, self.digital) + 0j


class Design(eqx.Module):
    """The beamformers of a link or a downlink. The precoder has at most unit power per subcarrier.

    Attributes:
        tx: The precoder.
        rx: The combiner, or the users' combiners; `None` for single-antenna users.
        status: A `Status` code.
        steps: Each solver's step count, with one entry per end, the transmitter first.
        history: On request, each solver's objective at the start and after every step, per end.
            The last value repeats after the solver has stopped.
    """

    tx: Beamformer
    rx: Beamformer | None = None
    status: Int[Array, "..."] | int = 0
    steps: dict[str, Array] = eqx.field(default_factory=dict)
    history: dict[str, Array] = eqx.field(default_factory=dict)
