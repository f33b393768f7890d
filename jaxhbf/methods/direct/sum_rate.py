"""The sum rate under a limit on the total power, as `direct` ascends it.

It is taken in the dual uplink, which reaches the same rates with the same total power. There each user sends its
streams through a small digital matrix V, and the base station's MMSE filter needs no search. A link is one user.
"""

import math
from functools import partial
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Int

from jaxhbf.channel.modes import FEW_MODES
from jaxhbf.hardware.digital import Digital
from jaxhbf.kernels import reverse
from jaxhbf.kernels.analog_rate import HEADROOM
from jaxhbf.methods.direct.runs import KEPT, Run, annealing, local_search, scaled
from jaxhbf.methods.direct.search import Landscape
from jaxhbf.methods.direct.sides import Reach, Side, factors, for_each, hears_all, in_batches, member
from jaxhbf.methods.problem import Problem
from jaxhbf.numerics import factor, tiny
from jaxhbf.numerics.dense import abs2, adjoint, divide, epsilon, normalise
from jaxhbf.numerics.fence import fence
from jaxhbf.numerics.subspace import probe

EXPLORE_STEPS = 30
COMMIT_STEPS = 120
"""For four chains. They grow with the root of the chains."""
FULL_STARTS = 2
"""Those that serve every stream."""
LOCAL_STARTS = 8
RUGGED_CHANGES = 4096
WAITING_SHARE = 0.4
DIGITAL_STEP = 0.6
UNSERVED = 0.05
"""The amplitude of a stream that a start does not serve, beside that of one that it serves."""
REVIVAL = 0.01
"""Each step adds this share of a start, so that a stream that is switched off has a gradient and can come back."""
MOST_POWER_FACTOR = 3.0
LEAST_POWER = 1e-5
LARGE_CHANNEL = 2**19
"""With many modes and so many entries, reading H is most of a step, and the search is shorter."""
SAMPLED_ANTENNAS = 16


def _row_powers(rows: Complex[Array, "subcarrier row antenna"]) -> Float[Array, " row"]:
    """Roughly, from a few of the antennas."""
    some = rows[..., :: -(-rows.shape[2] // SAMPLED_ANTENNAS)]
    return fence(abs2(some)).sum((0, 2)) * (rows.shape[2] / (len(some) * some.shape[2]))


def _batches(problem: Problem, many_modes: bool) -> int:
    """Neighbouring subcarriers say almost the same, so a step looks at a part of the band only.

    It needs fewer of them where beams are wide, but not in a downlink, whose users fade apart. With many modes, each
    subcarrier costs far more.
    """
    wide_beams = not problem.topology.has_users and max(problem.topology.antennas) <= 128
    fewest, most_batches = 16 if wide_beams or many_modes else 32, 8 if many_modes else 4
    return min(max(problem.channel.shape[0] // fewest, 1), most_batches)


def _groups(problem: Problem, rows: list[Array]) -> list[tuple[int, ...]]:
    """The `ends` of each side."""
    transmitter = [] if isinstance(problem.architecture, Digital) else [(0,)]
    receivers = [] if hears_all(problem) else [(1,) * problem.topology.users]
    if transmitter and receivers and not problem.topology.has_users and problem.rx_architecture is None:
        tx, rx = (
            (jax.tree.structure(aperture), own.shape) for aperture, own in zip(problem.apertures, rows, strict=True)
        )
        if tx == rx:
            return [(0, 1)]
    return transmitter + receivers


def _fixed_rows(rows: Complex[Array, "subcarrier row antenna"], batches: int) -> Complex[Array, "batch row input _"]:
    """An end that can send or hear anything needs only a root of its rows' Gram matrix."""
    root = rows if rows.shape[2] <= rows.shape[1] else adjoint(factor.triangle(adjoint(rows)))
    return jnp.moveaxis(in_batches(root, min(batches, len(root))), 1, -1)


def _shared_anew(sent: Array, slope: Array, waits: Array, over_band: bool) -> Complex[Array, "user input stream k"]:
    """V, with each stream's power multiplied by its marginal rate over the mean one.

    Streams that outnumber the chains cannot be nulled, so at a high SNR they must fall almost silent. A step that
    adds to V would overshoot zero, and leave them on.
    """
    powers, earned = abs2(sent).sum(1, keepdims=True), (slope * sent).real.sum(1, keepdims=True)
    in_all = earned.sum((0, 2), keepdims=True)
    marginal = divide(earned / powers, in_all.mean(3, keepdims=True) if over_band else in_all)
    factors = jnp.where(waits, 1, jnp.clip(marginal, 1 / MOST_POWER_FACTOR, MOST_POWER_FACTOR))
    beams = sent * jax.lax.rsqrt(powers)
    if sent.shape[1] > 1:
        beams = normalise(beams + DIGITAL_STEP * (marginal > 0) * normalise(slope.conj(), 1), 1)
    return beams * jnp.sqrt(jnp.maximum(powers * factors, LEAST_POWER))


class SumRateLandscape(Landscape):
    """Its digital state is all users' V: (batch, user, input, stream, subcarrier), of unit power.

    Attributes:
        fixed: The rows of each end that has no side.
        amplitude: The root of the SNR, changed as in `resolvable` where the precision could not tell beams apart.
        weights: Those of the streams.
        places: (user, stream): the order in which streams are served. Strong users' first streams come first.
        together: Whether the streams are decoded together, as in a link or by `sic`.
        large: Whether the channel has many modes and many entries.
        overloaded: Whether there are more streams than chains, so that some should fall silent.
        over_band: Whether the subcarriers share their power.
        shape: That of the digital state.
    """

    fixed: dict[int, Array]
    amplitude: Array
    weights: Array
    places: Array
    together: bool = eqx.field(static=True)
    large: bool = eqx.field(static=True)
    overloaded: bool = eqx.field(static=True)
    over_band: bool = eqx.field(static=True)
    shape: tuple[int, ...] = eqx.field(static=True)
    momentum: ClassVar[float] = 0.3
    commit_step: ClassVar[float] = 0.8
    last_step: ClassVar[float] = 0.18

    @classmethod
    def of(cls, problem: Problem) -> "SumRateLandscape":
        """For a problem in which some end has an analog network to search."""
        topology, rows = problem.topology, factors(problem.channel)
        users, streams = topology.users, topology.streams_each(problem.streams)
        subcarriers, many_modes = len(rows[0]), rows[0].shape[1] > FEW_MODES * users
        batches = _batches(problem, many_modes)
        sides = [Side.of(problem, ends, rows, batches) for ends in _groups(problem, rows)]
        held = set(range(topology.ends)) - {end for side in sides for end in side.ends}
        fixed = {end: _fixed_rows(rows[end], batches) for end in held}
        inputs = 1 if topology.ends == 1 else fixed[1].shape[2] if 1 in fixed else problem.apertures[1].chains

        powers = problem.snr * (_row_powers(rows[0]).reshape(users, -1) * _row_powers(rows[1])[None]).sum(1)
        power = powers.sum()
        amplitude = jnp.sqrt(
            problem.snr * jnp.where(power > 0, divide(jnp.clip(power, 1, HEADROOM / epsilon()), power), 1)
        )
        strength = problem.weights * powers
        places = (strength[:, None] < strength[None]).sum(1, keepdims=True) + users * np.arange(streams)[None]
        return cls(
            sides,
            fixed,
            amplitude,
            problem.weights.repeat(streams),
            places if users > 1 else jnp.arange(streams)[None],
            together=not topology.has_users or topology.detector == "sic",
            overloaded=problem.is_overloaded and not topology.sender,
            over_band=problem.limit.over_band,
            large=many_modes and rows[0].size >= LARGE_CHANNEL,
            shape=(batches, users, inputs, streams, -(-subcarriers // batches)),
        )

    def runs(self, effort: float) -> list[Run]:
        """Later starts serve fewer and fewer streams. A small network gets more starts, which are cheap there.

        At a low SNR, several chains may do best to follow one strong path or user across the squinted band. An ascent
        that begins by serving all of them does not find that.
        """
        aperture, streams = self.sides[0].apertures, self.places.size
        effort *= 0.3 if self.large else 1
        starts = scaled(3 if self.large else min(max(2048 // (aperture.antennas * aperture.chains), 4), 8), effort)
        share_served = [(starts - index) / max(starts - FULL_STARTS + 1, 1) for index in range(starts)]
        served = [streams if share >= 1 else math.ceil(share * min(streams, aperture.chains)) for share in share_served]
        commit_steps = scaled(COMMIT_STEPS * max(aperture.chains / 4, 1) ** 0.5, effort)
        runs = annealing(served, scaled(EXPLORE_STEPS, effort), commit_steps, self.shape[0])
        return runs + local_search(sum(side.single_changes for side in self.sides), self.shape[0])

    def _beams(self) -> Complex[np.ndarray, "input stream _"]:
        """Beams that use every input."""
        _, _, inputs, streams, _ = self.shape
        return probe(max(inputs, streams), streams)[:inputs, :, None].astype(jnp.result_type(complex))

    def digital(self, served: Int[Array, ""]) -> Array:
        amplitudes = jnp.where(self.places < served, 1, UNSERVED) * jax.lax.rsqrt(jnp.maximum(served, 1.0))
        return jnp.broadcast_to(self._beams()[None] * amplitudes[:, None, :, None], self.shape)

    def _rate(self, reached: list[Reach], sent: Array, batch: Array) -> Float[Array, ""]:
        """In nats."""
        return reverse.sum_rate(self._arriving(reached, sent, batch), self.weights, self.together)

    def _arriving(self, reached: list[Reach], sent: Array, batch: Array) -> Complex[Array, "output stream k"]:
        """The streams at the base station's whitened chains."""
        users = len(sent)
        rows = {end: jnp.stack([member(own, batch)] * (users if end else 1)) for end, own in self.fixed.items()}
        for side, (_, seen, gram) in zip(self.sides, reached, strict=True):
            whitened = for_each(reverse.whitened, seen, gram)
            ends = sorted(set(side.ends))
            rows |= zip(ends, jnp.split(whitened, len(ends)), strict=True)
        channels, sent = rows[0].reshape(users, -1, *rows[0].shape[2:]).swapaxes(1, 2).conj(), self.amplitude * sent
        if 1 in rows:
            arriving = for_each(
                lambda *own: reverse.product(own[0], reverse.product(*own[1:])), channels, rows[1], sent
            )
        else:
            arriving = channels * sent
        return arriving.swapaxes(0, 1).reshape(arriving.shape[1], -1, arriving.shape[3])

    def _unit(self, values: Complex[Array, "user input stream k"]) -> Complex[Array, "user input stream k"]:
        """Unit power on each subcarrier, or in their mean."""
        power = tiny.total(abs2(values).reshape(-1, values.shape[-1]))
        power = power.mean(keepdims=True) if self.over_band else power
        return values * fence(jax.lax.rsqrt(power + 1e-30))[None, None, None]

    def _ascended(self, sent: Array, slope: Array, waits: Array) -> Array:
        """V, moved by a share of its own length along its gradient. That ends at water-filling."""
        step = jnp.where(waits, 0, DIGITAL_STEP) * self._unit(fence(slope).conj())
        return sent + step + (REVIVAL / self.places.size**0.5) * self._beams()[None]

    def step(self, reached: list[Reach], digital: Array, run: Run, index: Array) -> tuple[list[Reach], Array, Array]:
        """After a new start, V waits until beams have formed, or it would switch off streams that had no chance."""
        batch = jax.lax.rem(index, len(digital))
        sent = member(digital, batch)
        nats, (slopes, slope) = jax.value_and_grad(self._rate, (0, 1))(reached, sent, batch)
        waits = (run.start != KEPT) & (index < WAITING_SHARE * run.steps)
        move = partial(_shared_anew, over_band=self.over_band) if self.overloaded else self._ascended
        moved = self._unit(fence(move(sent, slope, waits)))
        digital = jax.lax.dynamic_update_index_in_dim(digital, moved, batch, 0, allow_negative_indices=False)
        return slopes, digital, nats / math.log(2)


class UplinkSumRateLandscape(SumRateLandscape):
    """The true uplink. It differs from the dual one in that each user has a unit power of its own."""

    def _unit(self, values: Complex[Array, "user input stream k"]) -> Complex[Array, "user input stream k"]:
        return for_each(super()._unit, values[:, None])[:, 0]

    def runs(self, effort: float) -> list[Run]:
        """On a small array, the ascents may all end near one local optimum. So further starts go to the local search.

        Streams that outnumber the chains leave a linear detector with many local optima.
        """
        runs, batches = super().runs(effort), self.shape[0]
        if not (settle := local_search(sum(side.single_changes for side in self.sides), batches)):
            return runs
        is_rugged = not self.together and self.places.size > self.sides[0].apertures.chains
        count = max(LOCAL_STARTS, RUGGED_CHANGES // len(settle) if is_rugged else 0)
        further = max(run.start for run in runs) + 1 + np.arange(scaled(count, effort))
        starts = (Run(batches, start, self.places.size, holds=True, competes=False) for start in further.tolist())
        return [run for start in starts for run in (start, *settle)] + runs

    def digital(self, served: Int[Array, ""]) -> Array:
        return jax.vmap(self._unit)(super().digital(served))

    def _rate(self, reached: list[Reach], sent: Array, batch: Array) -> Float[Array, ""]:
        if not self.together:
            return super()._rate(reached, sent, batch)
        return reverse.successive_rate(self._arriving(reached, sent, batch)[:, ::-1], self.weights[::-1])
