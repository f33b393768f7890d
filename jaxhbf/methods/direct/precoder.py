"""The variables in which `direct` searches for a digital precoder, for any objective under any power limit.

A downlink's digital precoder is not searched as it stands. With T the channel from the whitened chains to the
receivers' outputs, its beams are `pinv([T / sqrt(streams); I]) responses`: the least-squares answer to what each stream
should put on each output and on each input. That reaches every precoder. It also keeps a null a null while the analog
matrices move, without which an ascent at a high SNR would have to creep.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxhbf.channel.channel import by_user
from jaxhbf.goals.objectives import TINY
from jaxhbf.kernels.reverse import product
from jaxhbf.methods.problem import Problem
from jaxhbf.numerics import tiny
from jaxhbf.numerics.dense import abs2, adjoint, matmul
from jaxhbf.numerics.fence import fence
from jaxhbf.numerics.subspace import probe
from jaxhbf.numerics.tiny import dagger
from jaxhbf.solvers.blocks import strongest_outputs
from jaxhbf.solvers.wmmse import scheduled

WAITING_AMPLITUDE = 0.02
"""Users who are not scheduled keep this much, so that they have a gradient."""


def _unit(values: Array) -> Array:
    """Unit norm over the first axis."""
    return values * fence(jax.lax.rsqrt(tiny.total(abs2(values)) + TINY))[None]


class Precoder(NamedTuple):
    """The digital precoder's variables, with the subcarriers last.

    Attributes:
        responses: (2, output + input, stream, subcarrier): the real and the imaginary part. A link has inputs only.
        shares: (stream, subcarrier): the streams' amplitudes, of which only the ratios count.
        levels: (subcarrier,): the amplitude of the whole, from 0 to 1.
    """

    responses: Any
    shares: Any
    levels: Any

    @staticmethod
    def zero_forcing(problem: Problem, outputs: int, chains: int, served: Float[Array, "user k"]) -> "Precoder":
        """Regularised, and with equal powers for those who are `served`. Each receiver has so many `outputs`."""
        (users, subcarriers), each = served.shape, problem.topology.streams_each(problem.streams)
        size = outputs if users > 1 else chains
        responses = np.kron(np.eye(users), probe(max(size, each), each)[:size])
        responses = np.pad(responses, ((0, chains if users > 1 else 0), (0, 0)))
        responses = jnp.repeat(jnp.stack([responses.real, responses.imag])[..., None], subcarriers, 3)
        return Precoder(responses, served.repeat(each, 0), jnp.ones(subcarriers))

    def matrix(
        self, problem: Problem, channel: Complex[Array, "output input k"], nulled: Float[Array, "user k"]
    ) -> Complex[Array, "input stream k"]:
        """The precoder behind the whitened chains, within the total power limit."""
        beams, outputs = fence(jax.lax.complex(*self.responses)), len(channel) // len(nulled)
        if len(nulled) > 1:
            weights = nulled.repeat(outputs, 0)[:, None] / problem.all_streams**0.5
            if problem.is_overloaded:  # As in the dual uplink, a user's null is as deep as its power is high.
                weights = abs(_unit(self.shares)).repeat(outputs, 0)[:, None]
            top, bottom = tiny.ridge(channel * weights)
            beams = product(bottom, product(dagger(jnp.concatenate([top, bottom])), beams))
        return fence(_unit(beams) * (_unit(self.shares) * self.levels[None])[None])

    def rescheduled(self, problem: Problem, channel: Complex[Array, "output input k"]) -> "Precoder":
        """With the powers of the best set of users on each subcarrier. An ascent alone keeps the set that it has."""
        blocks = by_user(tiny.outward(channel), problem.topology.users)
        effective = matmul(adjoint(strongest_outputs(blocks, 1)), blocks) if blocks.shape[2] > 1 else blocks
        powers = scheduled(effective[:, :, 0].swapaxes(0, 1), problem.weights)[0].T
        return self._replace(shares=jnp.sqrt(powers) + WAITING_AMPLITUDE * (problem.weights > 0)[:, None])
