"""What the objective is, as a function of the transmitter's analog matrix and of its digital precoder.

The digital precoder is not searched as it stands. With T the channel from the whitened chains to the receivers'
outputs, its beams are `pinv([T / sqrt(streams); I]) aims`: the least-squares answer to what each stream should put on
each output and on each input. That reaches every precoder. It also keeps a null a null while the analog matrix moves,
without which an ascent at a high SNR would have to creep.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Int

from jaxhbf.channel.channel import by_user
from jaxhbf.goals.catalogue import is_own
from jaxhbf.goals.objectives import TINY, Delivery
from jaxhbf.goals.soft_max import soft_max
from jaxhbf.hardware.architecture import Aperture, Architecture, Settings, Tapped
from jaxhbf.hardware.beamformer import Beamformer, Design
from jaxhbf.hardware.digital import Digital
from jaxhbf.kernels.planes import Planes
from jaxhbf.methods.general.span import Span
from jaxhbf.methods.problem import Problem, digital_stage
from jaxhbf.numerics import tiny
from jaxhbf.numerics.dense import abs2, adjoint, einsum, matmul, normalise
from jaxhbf.numerics.fence import fence
from jaxhbf.numerics.tiny import dagger, product
from jaxhbf.solvers.blocks import as_rows, strongest_outputs
from jaxhbf.topology.topology import Network

OUTPUTS_PER_STREAM = 4
"""Of a receiver with more outputs than this, only the strongest are searched for."""


class Precoder(NamedTuple):
    """The digital precoder's variables, with the subcarriers last.

    Attributes:
        aims: (2, output + input, stream, subcarrier): the real and the imaginary part.
        shares: (stream, subcarrier): the streams' amplitudes, of which only the ratios count.
        levels: (subcarrier,): the amplitude of the whole, from 0 to 1.
    """

    aims: Array
    shares: Array
    levels: Array


class Chains(NamedTuple):
    """An analog matrix, and what its whitened inputs reach. The small matrices have the subcarriers last.

    Attributes:
        analog: ([subcarrier,] antenna, chain).
        root: From the inputs to the chains, so that inputs of unit norm are at the power limit.
        seen: From the inputs to the receivers' outputs, with the SNR folded in, and then to the probes.
        inverse: `pinv([T / sqrt(streams); I])`.
    """

    analog: Array
    root: Array
    seen: Array
    inverse: Array


class Multipliers(NamedTuple):
    """Those of the objective, and those of a power limit per antenna."""

    objective: Array
    antennas: Array


def _dense(analog: Array | Tapped) -> Array:
    return einsum("ntj,ktj->knj", *analog) if isinstance(analog, Tapped) else analog


def _ridge_inverse(matrix: Complex[Array, "output input k"]) -> Complex[Array, "input _ k"]:
    """`pinv([matrix; I])`."""
    top, bottom = tiny.ridge(matrix)
    return fence(product(bottom, dagger(jnp.concatenate([top, bottom]))))


class Transmitter(eqx.Module):
    """The problem with its receivers' analog networks held."""

    problem: Problem
    hardware: Architecture
    aperture: Aperture
    receivers: list[Network]
    planes: Planes
    outputs: int = eqx.field(static=True)

    @staticmethod
    def of(problem: Problem, receivers: list[Network], *, analog_given: bool = False) -> "Transmitter":
        """For these receivers. A digital array is searched as a `Span`, unless it is given an analog matrix too."""
        topology, hardware = problem.topology, problem.architecture
        blocks = jnp.sqrt(problem.snr) * topology.outputs(problem.channel, receivers)
        if blocks.shape[2] > (most := OUTPUTS_PER_STREAM * topology.streams_each(problem.streams)):
            blocks = matmul(adjoint(strongest_outputs(blocks, most)), blocks)
        rows = jnp.concatenate([as_rows(blocks), problem.objective.probes(problem.channel)], axis=1)
        if isinstance(hardware, Digital) and not analog_given:
            basis = tiny.orthonormal(adjoint(rows))
            free = problem.objective.sees_matrices or is_own(problem.limit)
            hardware = Span(basis=basis, taper=problem.limit.per_antenna, free=free)
        outputs = topology.users * blocks.shape[2]
        return Transmitter(problem, hardware, problem.apertures[0], receivers, Planes.of(rows), outputs)

    def chains(self, analog: Array | Tapped, gram: Array | None = None) -> Chains:
        """What an analog matrix reaches. `gram` stands in for that of a relaxed one."""
        seen, own_gram = self.planes.project(analog)
        drawn = self.problem.limit.drawn(self.hardware, self.aperture, own_gram if gram is None else tiny.inward(gram))
        root = fence(tiny.inverse_root(drawn))
        seen = fence(product(seen, root))
        inverse = _ridge_inverse(seen[: self.outputs] / self.problem.all_streams**0.5)
        return Chains(_dense(analog), root, seen, inverse)

    def exact_chains(self, settings: Settings) -> Chains:
        """`chains` for settings that the hardware can take."""
        return self.chains(self.hardware.analog(settings, self.aperture))

    def even_precoder(self, chains: Chains) -> Precoder:
        """Regularised zero-forcing to each user's strongest outputs, with equal powers: no user starts starved."""
        users, streams = self.problem.topology.users, self.problem.all_streams
        blocks = by_user(tiny.outward(chains.seen[: self.outputs]), users)
        own = jnp.ones_like(blocks[..., :1]) if blocks.shape[2] == 1 else strongest_outputs(blocks, streams // users)
        aims = einsum("ukos,uv->uovsk", own, jnp.eye(users)).reshape(self.outputs, streams, -1)
        aims = jnp.pad(aims, ((0, chains.seen.shape[1]), (0, 0), (0, 0)))
        shares = jnp.broadcast_to((self.problem.weights > 0).repeat(streams // users)[:, None] * 1.0, aims.shape[1:])
        return Precoder(jnp.stack([aims.real, aims.imag]), shares, jnp.ones(aims.shape[2]))

    def taking_turns(self, chains: Chains, at_once: Int[Array, ""]) -> Precoder:
        """`even_precoder` for so many users on each subcarrier. They take turns over the band."""
        even, streams = self.even_precoder(chains), self.problem.all_streams
        users, weighted = self.problem.topology.users, self.problem.weights > 0
        first = jnp.arange(even.levels.size) * at_once
        place = (jnp.cumsum(weighted)[:, None] - 1 - first[None]) % weighted.sum()
        served = weighted[:, None] & (place < at_once)
        # Those who wait need no nulls.
        outputs = chains.seen[: self.outputs] / streams**0.5
        inverse = _ridge_inverse(outputs * served.repeat(self.outputs // users, 0)[:, None])
        beams = product(inverse, jax.lax.complex(*even.aims))
        aims = normalise(jnp.concatenate([product(outputs, beams), beams]), 0)
        return Precoder(jnp.stack([aims.real, aims.imag]), served.repeat(streams // users, 0) * 1.0, even.levels)

    def multipliers(self) -> Multipliers:
        """Those of the first step. The last of the antennas' belongs to the total power limit."""
        antennas = self.aperture.antennas + 1 if self.problem.limit.per_antenna else 0
        return Multipliers(self.problem.objective.multipliers(self.problem.topology), jnp.zeros(antennas))

    def _inputs(self, chains: Chains, precoder: Precoder) -> Complex[Array, "input stream k"]:
        beams = fence(product(chains.inverse, jax.lax.complex(*precoder.aims)))
        amplitudes = normalise(precoder.shares, 0) * precoder.levels[None]
        lengths = tiny.total(abs2(beams))
        inputs = fence(beams * (amplitudes * jax.lax.rsqrt(lengths + TINY))[None])
        if not is_own(limit := self.problem.limit):
            return inputs
        # All that is known of a user's limit is its load.
        sent = self._precoder(chains, inputs, {})
        load = limit.load(self.problem.architecture, self.aperture, sent.analog, sent.digital, sent.matrix)
        return inputs * jax.lax.rsqrt(jnp.maximum(load, 1))[None, None]

    def _log_loads(self, chains: Chains, inputs: Array) -> Float[Array, " load"]:
        """The logarithm of each antenna's power over its limit, and then 0 for the total power limit."""
        digital = product(chains.root, inputs)
        if chains.analog.ndim == 2:
            covariance = product(digital, dagger(digital)).mean(2)
            powers = (matmul(chains.analog, covariance) * chains.analog.conj()).real.sum(1)
        else:
            powers = tiny.total(abs2(product(fence(tiny.inward(chains.analog)), digital)).swapaxes(0, 1)).mean(1)
        return jnp.append(jnp.log(jnp.maximum(self.aperture.antennas * powers, 0) + TINY), 0)

    def _precoder(self, chains: Chains, inputs: Array, settings: Settings) -> Beamformer:
        precoder = Beamformer(chains.analog, tiny.outward(product(chains.root, inputs)), settings)
        return Beamformer(None, precoder.matrix) if isinstance(self.hardware, Span) else precoder

    def _design(self, chains: Chains, inputs: Array, settings: Settings) -> Design:
        precoder = self._precoder(chains, inputs, settings)
        combiners = self.problem.topology.combine(digital_stage(self.problem), precoder.matrix, self.receivers)
        return Design.of([precoder, *combiners])

    def _delivery(self, chains: Chains, inputs: Array) -> Delivery:
        problem, reached = self.problem, tiny.outward(fence(product(chains.seen, inputs)))
        reception = problem.topology.hear(by_user(reached[:, : self.outputs], problem.topology.users))

        def design() -> Design:
            found = self._design(chains, inputs, {})
            return found.with_ends([problem.limit.as_built(self.hardware, self.aperture, found.tx), *found.ends[1:]])

        return Delivery(problem.channel, problem.snr, problem.weights, reception, reached[:, self.outputs :], design)

    def _limited(self, chains: Chains, precoder: Precoder) -> Array:
        """The inputs, within the power limit."""
        inputs = self._inputs(chains, precoder)
        return (
            inputs * jnp.exp(-self._log_loads(chains, inputs).max() / 2) if self.problem.limit.per_antenna else inputs
        )

    def smooth(self, chains: Chains, precoder: Precoder, multipliers: Multipliers) -> tuple[Array, Multipliers]:
        """What the search ascends, and the multipliers for its next step."""
        inputs, of_antennas = self._inputs(chains, precoder), multipliers.antennas
        if self.problem.limit.per_antenna:
            excess, of_antennas = soft_max(self._log_loads(chains, inputs), of_antennas)
            inputs = inputs * jnp.exp(-excess / 2)
        value, of_objective = self.problem.objective.smooth(self._delivery(chains, inputs), multipliers.objective)
        return value, Multipliers(of_objective, of_antennas)

    def merit(self, chains: Chains, precoder: Precoder) -> Float[Array, ""]:
        """The objective's exact merit within the power limit, or minus infinity if it is not a number."""
        merit = self.problem.objective.merit(self._delivery(chains, self._limited(chains, precoder)))
        return jnp.where(jnp.isnan(merit), -jnp.inf, merit)

    def design(self, chains: Chains, precoder: Precoder, settings: Settings) -> Design:
        """The whole design, with the receivers' MMSE combiners."""
        return self._design(chains, self._limited(chains, precoder), settings)
