"""Beam sweeping over an oversampled DFT codebook."""

import math
from functools import partial
from typing import ClassVar, NamedTuple, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, PRNGKeyArray

from jaxhbf.hardware.architecture import Aperture
from jaxhbf.hardware.beamformer import Design
from jaxhbf.hardware.phase import Phase, PhaseNetwork
from jaxhbf.hardware.subarrays import SubarrayPhase
from jaxhbf.methods.link import design_ends
from jaxhbf.methods.method import Derivative, EndDesign, Hardware, Searching, WaterFillingOnLinks
from jaxhbf.methods.problem import Problem, Report
from jaxhbf.numerics import tiny
from jaxhbf.numerics.dense import abs2, adjoint, divide, einsum, matmul, phasor
from jaxhbf.numerics.modules import MOST_OVERSAMPLING, count_field

BATCH = 256
"""Beams that are scored at a time, which bounds the memory."""
NEW_SHARE = 1e-2
"""A beam needs this share of its power outside the span of those already taken."""


class Beams(NamedTuple):
    """One end's codebook. Beam b turns an antenna by `steps[b] . place` cycles.

    Attributes:
        places: (chain, antenna, 2), each antenna's row and column within the chain's block.
        steps: (beam, 2), cycles per row and per column.
    """

    places: Float[Array, "..."]
    steps: Float[Array, "..."]

    def weights(self, hardware: PhaseNetwork, chain: Array | int, step: Float[Array, " 2"]) -> Array:
        """The beam with this step, as the chain's shifters make it."""
        cycles = (self.places[chain] * step[None]).sum(1) % 1
        # Many DFT phases lie halfway between two phase steps. Without a nudge, rounding would decide them.
        nudge = 0 if hardware.bits == math.inf else hardware.phase_step / 64
        return phasor(hardware.quantise(2 * math.pi * cycles + nudge))


def dft_beams(wires: np.ndarray, rows: int, oversampling: int) -> Beams:
    """The codebook of an array with so many rows, whose chains feed the antennas that `wires` marks."""
    grid = np.stack(np.divmod(np.arange(len(wires)), len(wires) // rows), axis=1)
    places = np.stack([(grid - grid[fed].min(0)) * fed[:, None] for fed in wires.T])
    counts = [oversampling * size if size > 1 else 1 for size in places.max((0, 1)) + 1]
    steps = np.stack(np.meshgrid(*(np.arange(count) / count for count in counts), indexing="ij"), axis=-1)
    return Beams(jnp.asarray(places, float), jnp.asarray(steps.reshape(-1, 2)))


def _added(
    heard: Complex[Array, "k row beam"],
    taken: Complex[Array, "k row chain"],
    along: Complex[Array, "chain beam"],
    power: Float[Array, " beam"],
) -> Float[Array, " beam"]:
    """What each beam b adds to the sum over the band of `ln det(I + T^H T)`, where `T = G Q` is what is `taken`.

    Q is an orthonormal basis of the beams so far. `heard` is `G b`, `along` is `Q^H b`, and `power` is that of
    `b - Q Q^H b`. The rows are whitened against T as a sum of squares, which cannot cancel at a high SNR.
    """
    top, bottom = map(tiny.outward, tiny.ridge(tiny.inward(taken)))
    new = heard - matmul(taken, along)
    shared = matmul(adjoint(top), new)
    gain = abs2(new - matmul(top, shared)).sum(1) + abs2(matmul(bottom, shared)).sum(1)
    return jnp.log1p(divide(gain, power[None])).sum(0)


class Codebook(WaterFillingOnLinks, Searching):
    """`codebook`: each chain in turn takes the DFT beam that adds most to the rate, as beam sweeping does.

    A chain's codebook has `oversampling` beams for each row and each column of the antennas that it feeds. They are
    scored as the shifters make them, with quantised phases. In a downlink the score is the rate that the users would
    have together, on their weighted channels, and WMMSE gives the digital precoder.
    """

    oversampling: int = count_field(4, MOST_OVERSAMPLING)
    water_filling: bool = eqx.field(static=True, default=True, kw_only=True)
    name: ClassVar[str] = "codebook"
    source: ClassVar[str] = "beam sweeping, as in 5G NR"
    hardware: ClassVar[Hardware] = (Phase, SubarrayPhase)
    unlike_ends: ClassVar[bool] = True
    downlinks: ClassVar[bool] = True
    uses_geometry: ClassVar[bool] = True

    def derivative(self, problem: Problem) -> Derivative | str:
        return Derivative(self.water_filling, from_a_list=True)

    def __call__(self, problem: Problem, key: PRNGKeyArray) -> Design:
        ends, channel = cast(list[PhaseNetwork], problem.architectures), problem.channel

        def design_end(
            gains: Array, aperture: Aperture, beams: Beams, _: PRNGKeyArray, hardware: PhaseNetwork
        ) -> EndDesign:
            wires = hardware.wires(aperture)
            # Chains that feed every antenna share one codebook.
            books, sizes = jnp.arange(1 if wires.all() else aperture.chains), jnp.asarray(wires.sum(0), float)

            def beam_of(chain: Array, step: Array) -> Array:
                return jnp.asarray(wires)[:, chain] * beams.weights(hardware, chain, step)

            def responses(rows: Array, chain: Array) -> Array:
                """What each row (..., antenna) gets from every beam of the chain, as (..., beam)."""
                batch = math.gcd(len(beams.steps), BATCH)
                found = jax.lax.map(
                    lambda step: einsum("...n,n->...", rows, beam_of(chain, step)), beams.steps, batch_size=batch
                )
                return jnp.moveaxis(found, 0, -1)

            heard = jax.lax.map(partial(responses, gains), books)

            def add_beam(chain: Array, analog: Array) -> Array:
                basis = matmul(analog, tiny.whitener(analog))
                taken, along = matmul(gains, basis), responses(adjoint(basis), chain)
                power = sizes[chain] - abs2(along).sum(0)
                added = _added(heard[chain % len(books)], taken, along, power)
                best = jnp.where(power > NEW_SHARE * sizes[chain], added, -1).argmax()
                return analog.at[:, chain].set(beam_of(chain, beams.steps[best]))

            analog = jax.lax.fori_loop(0, aperture.chains, add_beam, jnp.zeros(wires.shape, gains.dtype))
            return {"phases": jnp.angle(analog)}, Report.of()

        codebooks = [
            dft_beams(hardware.wires(aperture), array.rows, self.oversampling)
            for hardware, aperture, array in zip(ends, problem.apertures, (channel.tx, channel.rx), strict=False)
            if array is not None
        ]
        return design_ends(problem, key, design_end, water=self.water_filling, hints=(codebooks[0], codebooks[-1]))
