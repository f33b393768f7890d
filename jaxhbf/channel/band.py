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
        squint: If false, arrays respond on every subcarrier as at the carrier, as in a ray tracer's default channels.
    """

    carrier: Float[Array, "..."]
    bandwidth: Float[Array, "..."]
    subcarriers: int = eqx.field(static=True)
    squint: bool = eqx.field(static=True)

    def __init__(self, carrier: Scalar, bandwidth: Scalar, subcarriers: Count, *, squint: bool = True) -> None:
        checks.instance("squint", squint, bool | np.bool_, "True or False")
        self.squint = bool(squint)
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


def steering_ratios(band: Band) -> Float[Array, " subcarrier"]:
    """The frequency at which an array responds on each subcarrier, over the carrier."""
    return band.ratios if band.squint else jnp.ones(band.subcarriers)


class SampledBand(Band):
    """Those of a band's `whole` number of subcarriers that are `kept`."""

    kept: Int[Array, "..."]
    whole: int = eqx.field(static=True)

    def __init__(self, band: Band, kept: Int[Array, " subcarrier"]) -> None:
        self.carrier, self.bandwidth, self.squint = band.carrier, band.bandwidth, band.squint
        self.kept, self.subcarriers, self.whole = kept, len(kept), band.subcarriers
        if isinstance(band, SampledBand):
            self.kept, self.whole = band.kept[kept], band.whole

    @property
    def offsets(self) -> Float[Array, " subcarrier"]:
        return (self.kept - (self.whole - 1) / 2) * (self.bandwidth / self.whole)


def onto_occupied(powers: Float[Array, " subcarrier"], least_share: float) -> Int[Array, " subcarrier"]:
    """For each subcarrier, the one that a sample takes in its place. That is itself, unless most of the band is empty.

    Then the occupied ones are stretched over the whole band, so that no sample misses them. An occupied subcarrier has
    at least this share of the strongest one's power.
    """
    whole, occupied = len(powers), powers >= least_share * powers.max()
    stretched = ((jnp.arange(whole) + 0.5) * (occupied.sum() / whole)).astype(int)
    nth_occupied = jnp.searchsorted(jnp.cumsum(occupied), stretched + 1)
    return jnp.where(2 * occupied.sum() < whole, jnp.minimum(nth_occupied, whole - 1), jnp.arange(whole))


def spread(whole: int, count: int) -> Int[np.ndarray, " count"]:
    """One index from each of `count` equal parts of `range(whole)`.

    The place within a part moves on by the golden ratio, so that no delay and no comb of empty subcarriers is in step.
    """
    edges = np.arange(count + 1) * whole // count
    return edges[:-1] + ((0.5 + GOLDEN * np.arange(count)) % 1 * np.diff(edges)).astype(int)
