"""The OFDM band."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxhbf.numerics import checks
from jaxhbf.numerics.types import Count, Scalar

SPEED_OF_LIGHT = 299_792_458.0
GOLDEN = (5**0.5 - 1) / 2


class Band(eqx.Module):
    """K subcarriers at `f_k = carrier + (k - (K-1)/2) bandwidth / K`.

    Args:
        carrier: The centre frequency in Hz. It may be traced.
        bandwidth: In Hz, from zero to below twice the carrier. It may be traced.
        subcarriers: Their number, K.
    """

    carrier: Float[Array, "..."]
    bandwidth: Float[Array, "..."]
    subcarriers: int = eqx.field(static=True)

    def __init__(self, carrier: Scalar, bandwidth: Scalar, subcarriers: Count) -> None:
        self.carrier = checks.scalar("carrier", carrier, above=0)
        self.bandwidth = checks.scalar("bandwidth", bandwidth, least=0)
        self.subcarriers = checks.count("subcarriers", subcarriers)
        if not checks.is_traced((carrier, bandwidth)):
            centre, width = np.asarray(carrier, float).item(), np.asarray(bandwidth, float).item()
            if width >= 2 * centre:
                raise checks.InputError(
                    f"A bandwidth of {width:g} Hz reaches below zero around a carrier of {centre:g} Hz: "
                    "check the units of both."
                )

    @property
    def offsets(self) -> Float[Array, " subcarrier"]:
        """Each subcarrier's distance from the carrier, in Hz."""
        return (jnp.arange(self.subcarriers) - (self.subcarriers - 1) / 2) * (self.bandwidth / self.subcarriers)

    @property
    def frequencies(self) -> Float[Array, " subcarrier"]:
        """Each subcarrier's frequency, in Hz."""
        return self.carrier + self.offsets

    @property
    def ratios(self) -> Float[Array, " subcarrier"]:
        """Each subcarrier's frequency over the carrier."""
        return 1 + self.offsets / self.carrier


class SampledBand(Band):
    """Some of a band's subcarriers: one from each of `subcarriers` equal parts of the `whole` number of them."""

    whole: int = eqx.field(static=True)

    def __init__(self, band: Band, subcarriers: int) -> None:
        self.carrier, self.bandwidth = band.carrier, band.bandwidth
        self.subcarriers, self.whole = subcarriers, band.subcarriers

    @property
    def offsets(self) -> Float[Array, " subcarrier"]:
        places = spread(self.whole, self.subcarriers) - (self.whole - 1) / 2
        return jnp.asarray(places) * (self.bandwidth / self.whole)


def spread(whole: int, count: int) -> Int[np.ndarray, " count"]:
    """One index from each of `count` equal parts of `range(whole)`.

    The place within a part moves on by the golden ratio, so that no delay and no comb of empty subcarriers is in step.
    """
    edges = np.arange(count + 1) * whole // count
    return edges[:-1] + ((0.5 + GOLDEN * np.arange(count)) % 1 * np.diff(edges)).astype(int)
