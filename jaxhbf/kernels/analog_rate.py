"""The wideband objective of one end's analog matrix, in the form that solvers use."""

import math

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Inexact, Int

from jaxhbf.hardware.architecture import Tapped
from jaxhbf.kernels.log_gain import log_gain
from jaxhbf.kernels.planes import Planes
from jaxhbf.kernels.user_gain import user_gain
from jaxhbf.numerics import tiny
from jaxhbf.numerics.dense import epsilon, normalise
from jaxhbf.numerics.fence import fence

HEADROOM = 12.0
"""The most SNR, with the whole array gain, times the machine epsilon."""


def resolvable(
    gains: Complex[Array, "subcarrier row antenna"], headroom: float = HEADROOM
) -> Complex[Array, "subcarrier row antenna"]:
    """G, rescaled only if the working precision could not tell analog matrices apart.

    That is where the SNR with the whole array gain is below 0 dB, or above 80 dB in single precision.
    Out there the objective is close to linear or logarithmic in the SNR, so its best F hardly moves.
    """
    unit = normalise(gains, (0, 1, 2)) * math.sqrt(len(gains))
    norm = (unit.conj() * gains).real.sum() / len(gains)
    return unit * jnp.clip(norm, 1, math.sqrt(headroom / epsilon()))


class AnalogRate(eqx.Module):
    """A link's `mean_k log2 det(I + F^+ G_k^H G_k F)`, or with `weights` a downlink's weighted sum rate."""

    planes: Planes
    weights: Float[Array, "..."] | None

    @staticmethod
    def link(gains: Complex[Array, "subcarrier row antenna"]) -> "AnalogRate":
        """The paper's analog objective, with the SNR per stream folded into `gains`."""
        return AnalogRate(Planes.of(gains), None)

    @staticmethod
    def downlink(gains: Complex[Array, "subcarrier user antenna"], weights: Float[Array, " user"]) -> "AnalogRate":
        """The weighted sum rate through the MMSE precoder, where the rows' powers are those of the dual uplink.

        By duality a downlink reaches the SINRs of that uplink with the same total power.
        """
        return AnalogRate(Planes.of(gains), weights)

    def subset(self, subcarriers: Int[Array, " some"]) -> "AnalogRate":
        """The same objective on some of the subcarriers."""
        return AnalogRate(Planes(self.planes.by_subcarrier[subcarriers]), self.weights)

    def __call__(
        self,
        analog: Inexact[Array, "... antenna chain"] | Tapped,
        gram: Array | None = None,
        amplitudes: Float[Array, "row subcarrier"] | None = None,
    ) -> Float[Array, ""]:
        """The value in bit/s/Hz. `gram` stands in for `F^H F`, and `amplitudes` scale the rows of G."""
        seen, own_gram = self.planes.project(analog)
        seen = seen if amplitudes is None else fence(seen * amplitudes[:, None])
        gram = own_gram if gram is None else tiny.inward(gram)
        nats = log_gain(seen, gram) if self.weights is None else user_gain(seen, gram, self.weights)
        return nats.mean() / math.log(2)
