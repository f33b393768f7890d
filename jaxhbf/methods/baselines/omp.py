"""Orthogonal matching pursuit on steering vectors."""

from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxhbf.channel.arrays import steering
from jaxhbf.hardware.architecture import Aperture, Architecture
from jaxhbf.hardware.beamformer import Design
from jaxhbf.hardware.phase import Phase
from jaxhbf.methods.directions import both_lags
from jaxhbf.methods.link import design_link, digital_optimum
from jaxhbf.methods.method import Method, Outcome, Problem, Report
from jaxhbf.numerics import tiny
from jaxhbf.numerics.dense import abs2, adjoint, matmul


def atom_count(problem: Problem) -> int:
    """The dictionary's size: every known path, or two directions for each chain."""
    chains = max(end.rf_chains for end in problem.architectures)
    return 2 * chains if problem.channel.paths is None else max(problem.channel.paths.gain.size, chains)


class Omp(Method):
    """`omp` (El Ayach et al., 2014): a greedy fit of steering vectors to the digital optimum.

    The dictionary has each path at the carrier, and one support serves all subcarriers. A dense channel's
    directions are estimated for the arrays given. The digital matrices are the best ones, not the
    least-squares fit.
    """

    water_filling: bool = eqx.field(static=True, default=True, kw_only=True)
    name: ClassVar[str] = "omp"
    source: ClassVar[str] = "El Ayach et al. 2014"
    hardware: ClassVar[type[Architecture]] = Phase
    unlike_ends: ClassVar[bool] = True
    corrected: ClassVar[str] = "0.2.0"
    uses_geometry: ClassVar[bool] = True

    def __call__(self, problem: Problem, key: PRNGKeyArray) -> Design:
        channel = problem.channel

        def design_end(gains: Array, aperture: Aperture, lags: Array, _: PRNGKeyArray) -> Outcome:
            atoms = steering(lags, jnp.ones(1))[0].T
            target = digital_optimum(gains, problem.streams).swapaxes(0, 1).reshape(aperture.antennas, -1)

            def add_atom(chain: Array, chosen: Array) -> Array:
                basis = matmul(chosen, tiny.whitener(chosen))
                outside = atoms - matmul(basis, matmul(adjoint(basis), atoms))
                match = abs2(matmul(adjoint(outside), target)).sum(1)
                return chosen.at[:, chain].set(atoms[:, match.argmax()])

            empty = jnp.zeros((aperture.antennas, aperture.chains), atoms.dtype)
            return {"phases": jnp.angle(jax.lax.fori_loop(0, aperture.chains, add_atom, empty))}, Report.of()

        count = atom_count(problem)
        return design_link(problem, key, design_end, water=self.water_filling, hints=both_lags(channel, count))
