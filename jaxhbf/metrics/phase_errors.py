"""Random phase errors in the analog networks."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxhbf.channel.arrays import ula
from jaxhbf.channel.channel import Channel
from jaxhbf.goals.catalogue import as_limit
from jaxhbf.goals.limits import PowerLimit, TotalPower
from jaxhbf.hardware.architecture import Architecture, aperture_of
from jaxhbf.hardware.beamformer import Beamformer, Design, rescaled, with_product
from jaxhbf.hardware.ideal import Ideal
from jaxhbf.numerics import checks
from jaxhbf.numerics.dense import abs2, divide, phasor, root
from jaxhbf.numerics.types import Scalar


def _disturbed(key: PRNGKeyArray, end: Beamformer, deviation: Array) -> Beamformer:
    if end.analog is None:
        return end
    users = end.digital.shape[:-3]
    turns = phasor(deviation * jax.random.normal(key, (*users, *end.analog.shape[-2:])))
    # A weight's error is the same on all subcarriers, also behind a delay.
    turns = turns[..., None, :, :] if end.analog.ndim > turns.ndim else turns
    disturbed = Beamformer(end.analog * turns, jnp.asarray(end.digital), end.settings)
    if end.product is None:
        return disturbed
    return with_product(disturbed, end.matrix + Beamformer(end.analog * (turns - 1), disturbed.digital).matrix)


def _at_power(
    intended: Beamformer, disturbed: Beamformer, limit: PowerLimit, hardware: Architecture, channel: Channel | None
) -> Beamformer:
    """Amplifiers restore the intended power as far as the limit allows. A passive network radiates what it does."""
    before, after = (abs2(one.matrix).sum((1, 2), keepdims=True) for one in (intended, disturbed))
    if limit.amplified or limit.is_total_on(hardware):
        disturbed = rescaled(disturbed, root(divide(before, after)))
    array, band = (ula(disturbed.matrix.shape[1]), None) if channel is None else (channel.tx, channel.band)
    return limit.scaled(hardware, aperture_of(hardware, array, band), disturbed)


def with_phase_errors(
    key: PRNGKeyArray,
    design: Design,
    deviation: Scalar,
    *,
    power_limit: PowerLimit | str = "total",
    architecture: Architecture | None = None,
    channel: Channel | None = None,
) -> Design:
    """The design as hardware with phase errors makes it: each analog weight turns by its own Gaussian angle.

    The digital matrices do not know the errors. The precoder is scaled back to the power that it had on each
    subcarrier, and then down to the power limit if it is above. Behind a lossy passive network, the digital precoder
    stays as it is. A fully digital array has no analog weights, and so no errors.

    Args:
        key: The source of the errors. Designs of one shape get the same ones.
        design: The beamformers.
        deviation: The errors' standard deviation, in radians.
        power_limit: That of the design.
        architecture: The transmitter's hardware. Any limit but the total one needs it.
        channel: For its band and its array, if your own limit or hardware looks at those.
    """
    checks.key(key)
    checks.instance("design", design, Design, "the result of design(...)")
    spread, limit = checks.scalar("deviation", deviation, least=0), as_limit(power_limit)
    if architecture is None and not isinstance(limit, TotalPower):
        raise checks.InputError(f"The {limit.name} power limit depends on the hardware: give the architecture.")
    ends = [_disturbed(jax.random.fold_in(key, index), end, spread) for index, end in enumerate(design.ends)]
    if design.tx.analog is not None:
        ends[0] = _at_power(design.tx, ends[0], limit, architecture or Ideal(), channel)
    return design.with_ends(ends)
