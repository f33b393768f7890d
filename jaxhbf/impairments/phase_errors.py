"""Random phase errors in the analog networks."""

import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from jaxhbf.channel.channel import Channel
from jaxhbf.goals.catalogue import as_limit
from jaxhbf.goals.limits import PowerLimit, TotalPower
from jaxhbf.hardware.architecture import Architecture
from jaxhbf.hardware.beamformer import Beamformer, Design, with_product
from jaxhbf.hardware.digital import Digital
from jaxhbf.hardware.ideal import Ideal
from jaxhbf.impairments.impairment import Impairment
from jaxhbf.numerics import checks
from jaxhbf.numerics.dense import phasor
from jaxhbf.numerics.types import Scalar


def _disturbed(key: PRNGKeyArray, end: Beamformer, deviation: Scalar) -> Beamformer:
    if end.analog is None:
        return end
    users = end.digital.shape[:-3]
    turns = phasor(jax.random.normal(key, (*users, *end.analog.shape[-2:])) * deviation)
    # A weight's error is the same on all subcarriers, also behind a delay.
    turns = turns[..., None, :, :] if end.analog.ndim > turns.ndim else turns
    disturbed = Beamformer(end.analog * turns, jnp.asarray(end.digital), end.settings)
    if end.product is None:
        return disturbed
    return with_product(disturbed, end.matrix + Beamformer(end.analog * (turns - 1), disturbed.digital).matrix)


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
        channel: For its band and its array, if your own limit or hardware looks at those. An uplink needs it
            too, as there the users send.
    """
    checks.key(key)
    checks.instance("design", design, Design, "the result of design(...)")
    spread, limit = checks.scalar("deviation", deviation, least=0), as_limit(power_limit)
    if architecture is None and not isinstance(limit, TotalPower):
        raise checks.InputError(f"The {limit.name} power limit depends on the hardware: give the architecture.")
    return PhaseErrors(spread).built(key, design, channel, architecture or Ideal(), limit)


class PhaseErrors(Impairment):
    """`with_phase_errors` in a study, with errors of their own in each trial."""

    phase_error: Scalar

    @property
    def key_number(self) -> int:
        """The one that stored studies were drawn with."""
        return 2**31 - 1

    def realised(self, key: PRNGKeyArray, design: Design) -> Design:
        keys = (jax.random.fold_in(key, index) for index in range(2))
        return design.with_ends([_disturbed(*pair, self.phase_error) for pair in zip(keys, design.ends, strict=False)])

    def ignored_settings(self, architectures: list[Architecture]) -> dict[str, str]:
        is_digital = all(isinstance(end, Digital) for end in architectures)
        return {"phase_error": "a fully digital array has no analog weights"} if is_digital else {}
