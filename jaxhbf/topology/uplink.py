"""The multi-user uplink: the users send, and the base station's detector separates them.

The analog networks are reciprocal, so a design keeps the downlink's names and weights. The base station receives
`F^T H_u^T conj(W_u)` from user u. Here that is conjugated, which changes no rate: W_u is a precoder, `H_u^H` the
channel, and F a combiner.
"""

import math
from typing import ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from jaxhbf.channel.channel import Channel, between, by_user
from jaxhbf.hardware.beamformer import Beamformer, Design
from jaxhbf.numerics import tiny
from jaxhbf.numerics.dense import abs2, adjoint, matmul, normalise
from jaxhbf.solvers.blocks import as_rows, strongest_outputs
from jaxhbf.solvers.solution import Solution, improve
from jaxhbf.topology.arrays import among_interference, from_chains
from jaxhbf.topology.downlink import precoder_behind
from jaxhbf.topology.link import mmse_behind
from jaxhbf.topology.topology import (
    Completed,
    DigitalStage,
    Network,
    Reception,
    SingleAntennaUsers,
    Topology,
    through_users,
    without_dependent_outputs,
)

Sent = Complex[Array, "user k input stream"]
"""Each user's digital precoder, behind orthonormal combinations of its chains."""

STEP_SIZES = (0.1, 0.5, 2.5)
"""Each step of the users' ascent takes the best of these, as shares of a precoder's own length."""


def at_full_power(sent: Sent, over_band: bool) -> Sent:
    """Each user's at unit power on every subcarrier, or in the mean `over_band`."""
    return normalise(sent, (1, 2, 3)) * sent.shape[1] ** 0.5 if over_band else normalise(sent, (2, 3))


def arriving(blocks: Complex[Array, "user k input output"], sent: Sent) -> Complex[Array, "1 k output _"]:
    """All users' streams at the base station, from each user's block of the downlink's channel."""
    return adjoint(as_rows(matmul(adjoint(sent), blocks)))[None]


def strongest_modes(blocks: Complex[Array, "user k input output"], streams: int) -> Sent:
    """Each user's, with equal shares of its full power."""
    if blocks.shape[2] == 1:
        return jnp.ones_like(blocks[..., :1])
    return at_full_power(strongest_outputs(blocks, streams), False)


def _mmse_sinr(streams: Complex[Array, "output stream k"]) -> Float[Array, "stream k"]:
    """`Ridge.sinr` keeps the digits of a small SINR, but loses some where strong streams outnumber the outputs."""
    ridge = tiny.ridge(streams)
    errors = tiny.total(abs2(ridge.bottom).swapaxes(0, 1))
    return jnp.where(errors < 0.99, 1 / errors - 1, ridge.sinr(streams))


class ArrayUplink(Topology):
    """Users with arrays and hardware of their own, who each send some streams with up to unit power."""

    name: ClassVar[str] = "uplink"
    sender: ClassVar[int] = 1

    def reception(self, effective: Complex[Array, "1 k output stream"]) -> Reception:
        """`sic` decodes the streams in their order. So the last user meets no interference."""
        streams = tiny.inward(effective[0])
        if self.detector == "sic":
            ratios = tiny.ridge(streams[:, ::-1]).successive_sinr()[::-1].T
        elif effective.shape[3] == self.users:
            ratios = _mmse_sinr(streams).T
        else:
            return among_interference(effective.repeat(self.users, 0))
        return Reception(jnp.log1p(ratios).reshape(len(ratios), self.users, -1).sum(2) / math.log(2), ratios)

    def before_detector(self, design: Design) -> Beamformer:
        """The base station's combiner, of which only the span counts. Streams that outnumber the chains fill it."""
        subcarriers, chains, streams = design.tx.digital.shape
        if streams <= chains:
            return design.tx
        return Beamformer(design.tx.analog, jnp.broadcast_to(jnp.eye(chains), (subcarriers, chains, chains)))

    def stream_powers(self, design: Design) -> Float[Array, "k stream"]:
        return jnp.concatenate(abs2(self.combiners(design).matrix).sum(2), axis=1)

    def receive(self, channel: Channel, design: Design, snr: Float[Array, ""]) -> Reception:
        outputs = tiny.orthonormal(self.before_detector(design).matrix)
        effective = as_rows(between(self.combiners(design).matrix, channel, outputs))
        return self.reception(jnp.sqrt(snr) * adjoint(effective)[None])

    def between_chains(self, stage: DigitalStage, networks: list[Network]) -> Complex[Array, "user k input output"]:
        """Each user's channel with the SNR, between orthonormal combinations of the chains at both ends."""
        return from_chains(jnp.sqrt(stage.snr) * self.outputs(stage.channel, networks[1:]), networks[0].analog)[0]

    def ends_for(self, stage: DigitalStage, networks: list[Network], sent: Sent) -> list[Beamformer]:
        """The base station's MMSE combiner and the users' precoders."""
        analog, settings = networks[1] if networks[1:] else Network(None, {})
        root = through_users(by_user(stage.channel.dense(), self.users), analog)[1]
        users = Beamformer(analog, sent if root is None else matmul(root, sent), settings)
        return [*self.combine(stage, users.matrix, networks[:1]), users]

    def _ascended(self, stage: DigitalStage, blocks: Array, start: Sent) -> Solution:
        """Gradient ascent on the weighted sum rate, with every user at its full power."""

        def rates(sent: Sent) -> Float[Array, " _"]:
            each = (self.reception(arriving(blocks, sent)).rates * stage.weights[None]).sum(1)
            return each.mean(keepdims=True) if stage.over_band else each

        def update(sent: Sent) -> tuple[Sent, Array]:
            slope = at_full_power(jax.grad(lambda sent: rates(sent).sum())(sent).conj(), stage.over_band)
            tried = jax.vmap(lambda size: at_full_power(sent + size * slope, stage.over_band))(sizes)
            values = jnp.nan_to_num(jax.lax.map(rates, tried), nan=-jnp.inf)
            return jnp.take_along_axis(tried, values.argmax(0)[None, None, :, None, None], 0)[0], values.max(0).mean()

        sizes = jnp.array([0, *STEP_SIZES])
        return improve(update, start, rates(start).mean(), steps=stage.steps, tolerance=stage.tolerance / 10)

    def precode(self, stage: DigitalStage, networks: list[Network]) -> Completed:
        """Every user sends with its full power. Those who have a choice share it among their modes or subcarriers."""
        blocks = self.between_chains(stage, networks)
        sent, solvers = strongest_modes(blocks, stage.streams), {}
        if blocks.shape[2] > 1 or stage.over_band:
            solvers["users"] = self._ascended(stage, blocks, sent)
            sent = solvers["users"].point
        rate = (self.reception(arriving(blocks, sent)).rates.mean(0) * stage.weights).sum()
        return Completed(self.ends_for(stage, networks, sent), solvers, rate)

    def equal_power(self, stage: DigitalStage, networks: list[Network], *, nulling: bool) -> list[Beamformer]:
        """Each user's strongest modes. It is for the detector to separate them."""
        return self.ends_for(stage, networks, strongest_modes(self.between_chains(stage, networks), stage.streams))

    def combine(
        self, stage: DigitalStage, precoder: Complex[Array, "user k rx stream"], receivers: list[Network]
    ) -> list[Beamformer]:
        """The base station's MMSE combiner. It has unit power, so that it could also send."""
        heard = jnp.sqrt(stage.snr) * arriving(by_user(stage.channel.dense(), self.users), precoder)[0]
        combiner = precoder_behind(receivers[0], mmse_behind(receivers[0], heard).digital)
        chains, streams = combiner.digital.shape[1:]
        return [without_dependent_outputs(combiner) if streams <= chains else combiner]


class Uplink(SingleAntennaUsers, ArrayUplink):
    """Single-antenna users. A design gives each a 1 x 1 precoder, which is the root of its power."""
