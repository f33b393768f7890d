"""The uncoded bit error rate (BER) and the error vector magnitude (EVM), from each stream's SINR."""

import math
from collections import Counter
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jax.scipy.special import erfc
from jaxtyping import Array, Float

from jaxhbf.metrics.metric import Evaluation, Metric, Quantity
from jaxhbf.numerics import checks
from jaxhbf.numerics.dense import root
from jaxhbf.numerics.types import RealArray
from jaxhbf.topology.catalogue import topology_of

MODULATIONS = {"qpsk": 4, "16qam": 16, "64qam": 64, "256qam": 256}
LEAST_ACTIVE_POWER = 1e-3
LEAST_ACTIVE_SINR = 0.1
"""A stream is switched off only if it has less than the first share of its subcarrier's transmit power, and its SINR is
below 1 and below the second share of the best stream's. A strong user needs little power to be served."""


def _boundary_weights(levels: int) -> dict[int, float]:
    """For Gray-coded amplitude levels two apart: the bit errors per bit that noise beyond each odd distance adds."""

    def wrong_bits(sent: int, decided: int) -> int:
        return ((sent ^ sent >> 1) ^ (decided ^ decided >> 1)).bit_count()

    weights: Counter[int] = Counter()
    for sent in range(levels):
        for decided in range(sent + 1, levels):
            weights[2 * (decided - sent) - 1] += wrong_bits(sent, decided) - wrong_bits(sent, decided - 1)
    # Noise in the other direction mirrors this.
    return {distance: 2 * count / (levels * math.log2(levels)) for distance, count in weights.items()}


def bit_error_rate(sinr: RealArray, modulation: str = "16qam") -> Float[Array, "..."]:
    """The exact bit error rate of uncoded, Gray-coded square QAM in Gaussian noise. It is differentiable.

    For QPSK that is `Q(sqrt(sinr))`.

    Args:
        sinr: Per symbol, linear, in any shape: see `stream_sinr`.
        modulation: "qpsk", "16qam", "64qam" or "256qam".

    Examples:
        >>> print(f"{hbf.bit_error_rate(9.0, 'qpsk'):.5f}")
        0.00135
    """
    if modulation not in MODULATIONS:
        raise checks.InputError(f"There is no modulation {modulation!r}. Use one of: {', '.join(MODULATIONS)}.")
    points = MODULATIONS[modulation]
    half_gap = root(1.5 * checks.real("sinr", sinr, least=0) / (points - 1))
    terms = [
        weight / 2 * erfc(distance * half_gap) for distance, weight in _boundary_weights(math.isqrt(points)).items()
    ]
    return sum(terms[1:], terms[0])


class ErrorRate(Metric):
    """`ber`: the mean bit error rate and the EVM `sqrt(mean 1 / SINR)`, over the streams that are switched on."""

    modulation: str = eqx.field(static=True, default="16qam")
    name: ClassVar[str] = "ber"
    corrected: ClassVar[str] = "0.4.0"
    quantities: ClassVar[dict[str, Quantity]] = {
        "ber": Quantity("Bit error rate", scale="log", better="lower"),
        "evm": Quantity("EVM", scale="log", better="lower"),
        "active_streams": Quantity("Share of streams active", better=""),
    }

    def __call__(self, evaluation: Evaluation) -> dict[str, Array]:
        powers, sinr = topology_of(evaluation.channel).stream_powers(evaluation.design), evaluation.reception.sinr
        best = sinr.max(1, keepdims=True)
        sent = powers >= LEAST_ACTIVE_POWER * powers.sum(1, keepdims=True)
        heard = sinr >= jnp.minimum(LEAST_ACTIVE_SINR * best, 1)
        active = (sent | heard) & (powers > 0) & (best > 0)  # On a guard subcarrier, nothing is heard at all.
        return {
            "ber": jnp.mean(bit_error_rate(sinr, self.modulation), where=active),
            "evm": jnp.sqrt(jnp.mean(1 / sinr, where=active)),
            "active_streams": active.mean(),
        }
