"""The textbook beams of statistical CSI: one for each user, from its covariance."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, PRNGKeyArray

from jaxhbf.channel.channel import by_user
from jaxhbf.hardware.architecture import Architecture
from jaxhbf.hardware.beamformer import Design
from jaxhbf.hardware.phase import Phase
from jaxhbf.methods.method import Searching
from jaxhbf.methods.problem import Problem, Report, design_of
from jaxhbf.methods.rank import feasible
from jaxhbf.numerics import factor
from jaxhbf.numerics.dense import adjoint, matmul, normalise
from jaxhbf.numerics.errors import InputError
from jaxhbf.numerics.subspace import probe

SPARE = 8
POWER_STEPS = 6
"""Under beam squint many eigenvalues are close. With `SPARE` further vectors, so few steps still tell them apart."""


def _leading_eigenvectors(rows: Complex[Array, "row antenna"], count: int) -> Complex[Array, "antenna count"]:
    """Those of `rows^H rows`, by block power steps."""
    rows, antennas = normalise(rows, (0, 1)), rows.shape[1]

    def step(_: Array, block: Array) -> Array:
        return factor.qr(adjoint(matmul(adjoint(matmul(rows, block)), rows)))[0]

    start = jnp.asarray(probe(antennas, min(count + SPARE, antennas)), rows.dtype)
    basis = jax.lax.fori_loop(0, POWER_STEPS, step, start)
    seen = matmul(rows, basis)
    return matmul(basis, adjoint(factor.svd(matmul(adjoint(seen), seen))[2]))[:, :count]


def covariance_phases(problem: Problem) -> Float[Array, "antenna chain"]:
    """The phases of each user's leading eigenvector, and for further chains those of each one's next."""
    users, aperture = problem.topology.users, problem.apertures[0]
    rows = by_user(problem.channel.dense(), users).reshape(users, -1, aperture.antennas)
    vectors = jax.lax.map(lambda own: _leading_eigenvectors(own, -(-aperture.chains // users)), rows)
    return jnp.angle(vectors.transpose(1, 2, 0).reshape(aperture.antennas, -1)[:, : aperture.chains])


class Covariance(Searching):
    """`covariance`: each user gets an RF chain, with the phases of the leading eigenvector of its own covariance.

    The covariance is the mean of `h h^H` over the band, and with statistical CSI also over the fading. Further chains
    go round the users again. WMMSE gives the digital precoder.
    """

    name: ClassVar[str] = "covariance"
    source: ClassVar[str] = "statistical eigen-beamforming"
    hardware: ClassVar[type[Architecture]] = Phase
    links: ClassVar[bool] = False
    downlinks: ClassVar[bool] = True
    uplinks: ClassVar[bool] = True

    def check(self, architecture: Architecture, tx_antennas: int, rows: int) -> None:
        if rows > architecture.rf_chains:
            raise InputError(f"covariance needs an RF chain for each of the {rows} users.")

    def __call__(self, problem: Problem, key: PRNGKeyArray) -> Design:
        settings = {"phases": covariance_phases(problem.searched)}
        return design_of(problem, [feasible(problem.architecture, settings, problem.apertures[0])], Report.of())
