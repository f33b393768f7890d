"""The one judge of every design: its rate, from its matrices."""

import math
import warnings
from typing import Any, cast

import chex
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxhbf.channel.channel import Channel, as_channel, by_user, dense_channel
from jaxhbf.channel.types import ChannelLike
from jaxhbf.hardware.beamformer import Beamformer, Design
from jaxhbf.metrics import converters
from jaxhbf.metrics.interference import receive
from jaxhbf.numerics import checks, tiny
from jaxhbf.numerics.dense import abs2, adjoint, matmul
from jaxhbf.numerics.types import RealArray, Scalar

POWER_SLACK = 1.01


def user_weights(weights: RealArray | None, channel: Channel) -> Float[Array, " user"]:
    """The checked weights of a downlink's users; ones by default."""
    users = channel.users or channel.shape[1]
    if weights is None:
        return jnp.ones(users)
    if not channel.downlink:
        raise checks.InputError("weights are for the users of a downlink, but this channel is one link.")
    array = checks.real("weights", weights, least=0)
    if array.shape != (users,):
        raise checks.InputError(f"There are {users} users but {array.size} weights: give one weight for each.")
    if not checks.is_traced(weights) and not np.asarray(weights).any():
        raise checks.InputError("All weights are zero: at least one user must count.")
    return array


def sinr(received: Complex[Array, "k user user"], noise: Any = 1.0) -> Float[Array, "k user"]:
    """Each user's SINR, where `received[k, u, i]` is what user u hears of stream i."""
    own = jnp.eye(received.shape[1], dtype=bool)[None]
    power = abs2(received)
    return jnp.where(own, power, 0).sum(2) / (jnp.where(own, 0, power).sum(2) + noise)


@eqx.filter_jit
def _rates(channel: Channel, design: Design, snr: Array, bits: Array | None) -> Float[Array, "subcarrier _"]:
    """Bit/s/Hz on each subcarrier, for each user or for the one link."""
    precoder = design.tx.matrix
    chex.assert_rank(precoder, 3)
    received = jnp.sqrt(snr) * (channel @ precoder)
    if design.rx is None:
        ratio = sinr(received) if bits is None else sinr(*converters.at_users(channel, design.tx, snr, bits))
        return jnp.log1p(ratio) / math.log(2)
    if channel.users is not None:
        if bits is None:
            heard = matmul(adjoint(jax.vmap(tiny.orthonormal)(design.rx.matrix)), by_user(received, channel.users))
        else:
            heard = converters.at_arrays(channel, design.tx, design.rx, snr, bits)
        return receive(heard).rates(channel.users)
    if bits is None:
        whitened = matmul(adjoint(tiny.orthonormal(design.rx.matrix)), received)
    else:
        whitened = converters.at_receiver(channel, design.tx, design.rx, snr, bits)
    return tiny.ridge(tiny.inward(whitened)).log_det()[:, None] / math.log(2)


def _channel_for(design: Design, channel: ChannelLike) -> Channel:
    checks.instance("design", design, Design, "Design(Beamformer(analog, digital), Beamformer(analog, digital))")
    combiners = isinstance(design.rx, Beamformer) and design.rx.digital.ndim == 4
    if (
        combiners
        and not isinstance(channel, Channel)
        and np.ndim(cast(Any, channel)) == 4
        and design.tx.digital.ndim == 3
    ):
        return dense_channel(channel)
    return as_channel(channel, downlink=design.rx is None, factor=False)


def _warn_of_excess_power(precoder: Beamformer) -> None:
    matrix = np.asarray(precoder.digital)
    matrix = matrix if precoder.analog is None else np.asarray(precoder.analog) @ matrix
    if (norm := np.linalg.norm(matrix, axis=(1, 2)).max()) > POWER_SLACK**0.5:
        warnings.warn(
            f"The precoder sends up to {float(norm) ** 2:.3g} times the power limit, which inflates its rate. "
            "Scale analog @ digital to a squared norm of at most 1 on each subcarrier.",
            stacklevel=2,
        )


def _one_combiner(channel: Channel, rx: Beamformer | None) -> Beamformer | None:
    """The link's combiner, or one with the shapes of each user's."""
    if channel.users is None or not isinstance(rx, Beamformer):
        return rx
    parts = [part for part in (rx.analog, rx.digital) if part is not None]
    if rx.digital.ndim != 4 or any(part.ndim < 3 or len(part) != channel.users for part in parts):
        raise checks.InputError(
            f"The combiners of {channel.users} users have the axes (user, antenna, chain) and (user, subcarrier, "
            f"chain, stream), not the shapes {' and '.join(str(part.shape) for part in parts)}."
        )
    return Beamformer(None if rx.analog is None else rx.analog[0], rx.digital[0])


def _checked_rates(
    channel: Channel, design: Design, snr: Scalar, converter_bits: Scalar | None
) -> Float[Array, "subcarrier _"]:
    subcarriers, rows, columns = channel.shape
    if (channel.rx is None) != (design.rx is None):
        raise checks.InputError(
            "A downlink of single-antenna users takes a design with no combiner. A link, or users with arrays, take "
            "one with both ends."
        )
    ends = [end for end in (design.tx, _one_combiner(channel, design.rx)) if end is not None]
    for end in ends:
        checks.instance("Each end of a design", end, Beamformer, "Beamformer(analog, digital)")
        if end.digital.ndim != 3:
            raise checks.InputError(
                f"A digital matrix has axes (subcarrier, chain, stream), not shape {end.digital.shape}. "
                "Map over a batch of designs with jax.vmap."
            )
        count, chains, _ = end.digital.shape
        if end.analog is not None and end.analog.shape[:-2] + end.analog.shape[1:][-1:] not in (
            (chains,),
            (count, chains),
        ):
            raise checks.InputError(
                f"An analog matrix of shape {end.analog.shape} does not fit a digital one of shape "
                f"{end.digital.shape}: their axes are (antenna, chain) and (subcarrier, chain, stream)."
            )
    found = [(len(end.digital), (end.digital if end.analog is None else end.analog).shape[-2]) for end in ends]
    each, rows = 1 if design.rx is None else design.rx.digital.shape[-1], rows // (channel.users or 1)
    wrong_users = channel.downlink and design.tx.digital.shape[-1] != each * (channel.users or rows)
    if wrong_users or found != [(subcarriers, columns), (subcarriers, rows)][: len(found)]:
        raise checks.InputError(
            f"The design does not fit a channel of shape {channel.shape}: its ends have (subcarriers, antennas) "
            f"= {found} and {design.tx.digital.shape[-1]} streams."
        )
    if not checks.is_traced(design.tx):
        _warn_of_excess_power(design.tx)
    bits = None if converter_bits is None else checks.scalar("converter_bits", converter_bits, least=1)
    return _rates(channel, design, checks.scalar("snr", snr, above=0), bits)


def subcarrier_rates(
    channel: ChannelLike,
    design: Design,
    *,
    snr: Scalar,
    weights: RealArray | None = None,
    converter_bits: Scalar | None = None,
) -> Float[Array, " subcarrier"]:
    """The rate on each subcarrier. The arguments are those of `rate`."""
    unsaid = weights is None and not isinstance(channel, Channel)
    channel = _channel_for(design, channel)
    weights = user_weights(weights, channel)
    rates = _checked_rates(channel, design, snr, converter_bits)
    if unsaid and channel.rx is None and channel.shape[1] > 1:
        warnings.warn(
            f"The design has no combiner, so the array's {channel.shape[1]} rows are rated as the separate users of "
            "a downlink, who interfere. For one link, give the design a combiner: Design(tx, rx). For a downlink, "
            "say so with dense_channel(array, downlink=True) or with weights.",
            stacklevel=2,
        )
    return (rates * weights[None]).sum(1) if channel.downlink else rates[:, 0]


def user_rates(
    channel: ChannelLike, design: Design, *, snr: Scalar, converter_bits: Scalar | None = None
) -> Float[Array, " user"]:
    """Each user's own rate in a downlink, unweighted. The arguments are those of `rate`."""
    channel = _channel_for(design, channel)
    return _checked_rates(channel, design, snr, converter_bits).mean(0)


def rate(
    channel: ChannelLike,
    design: Design,
    *,
    snr: Scalar,
    weights: RealArray | None = None,
    converter_bits: Scalar | None = None,
) -> Float[Array, ""]:
    """Spectral efficiency in bit/s/Hz, averaged over the subcarriers.

    For a link it is `log2 det(I + snr W^+ H F F^H H^H W)`, and for a downlink the weighted sum of
    `log2(1 + SINR)`. A user with an array has the link's rate, with the other users' streams as noise at its
    combiner's output. It is differentiable in the channel, the matrices and the SNR.

    Args:
        channel: A `Channel`, or an array (subcarrier, rx or user, tx). An array is a downlink if the
            design has no combiner, with a warning unless there are `weights` or it has one row. For users with
            arrays it is (subcarrier, user, rx, tx).
        design: The beamformers. They may have been designed on another channel. A precoder above
            unit power is judged as it is, with a warning unless it is traced.
        snr: Transmit power per subcarrier over noise power, linear.
        weights: (user,), for a downlink; ones by default.
        converter_bits: The resolution of the DACs and ADCs; ideal by default.
    """
    return subcarrier_rates(channel, design, snr=snr, weights=weights, converter_bits=converter_bits).mean()
