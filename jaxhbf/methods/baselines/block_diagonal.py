"""Block diagonalisation, fully digital or behind phase shifters."""

from typing import ClassVar

import equinox as eqx
import jax
from jaxtyping import Array, PRNGKeyArray

from jaxhbf.hardware.architecture import Architecture, Settings
from jaxhbf.hardware.beamformer import Design
from jaxhbf.hardware.digital import Digital
from jaxhbf.hardware.phase import Phase
from jaxhbf.methods.baselines.eigen import eigen_phases
from jaxhbf.methods.downlink import downlink_design
from jaxhbf.methods.method import Hardware, Method, Problem, Report
from jaxhbf.methods.rank import feasible
from jaxhbf.methods.users import Network, between_chains, from_chains, network, user_blocks, with_combiners
from jaxhbf.numerics import checks
from jaxhbf.numerics.dense import adjoint, matmul, normalise
from jaxhbf.solvers.blocks import block_diagonal


class BlockDiagonal(Method):
    """`block-diagonal` (Spencer, Swindlehurst and Haardt, 2004): each user's streams null all the other users.

    Power is water-filled over all streams. Where the transmitter's chains are too few to null every chain of the other
    users, it nulls their strongest combinations, one for each stream. On `phase` it works between the analog matrices
    of `eigen`: first the transmitter's, for all users at equal strength, then each user's for what reaches it.
    It serves all users at once, so two with the same channel both get nothing.

    Args:
        steps: The power iterations of `eigen`.
    """

    steps: int = eqx.field(static=True, default=10, kw_only=True)
    name: ClassVar[str] = "block-diagonal"
    source: ClassVar[str] = "Spencer et al. 2004"
    hardware: ClassVar[Hardware] = (Digital, Phase)
    links: ClassVar[bool] = False
    downlinks: ClassVar[bool] = True
    unlike_ends: ClassVar[bool] = True
    user_arrays: ClassVar[bool] = True

    def check(self, architecture: Architecture, tx_antennas: int, rows: int) -> None:
        most, what = (
            (tx_antennas, "antennas") if isinstance(architecture, Digital) else (architecture.rf_chains, "RF chains")
        )
        if rows > most:
            raise checks.InputError(
                f"block-diagonal cannot separate {rows} streams with {most} {what}: use {rows} {what}, or direct."
            )

    def __call__(self, problem: Problem, key: PRNGKeyArray) -> Design:
        def stage(end: int, gains: Array, key: PRNGKeyArray) -> Settings:
            aperture = problem.apertures[end]
            phases = eigen_phases(gains, aperture, self.steps, key)
            return feasible(problem.architectures[end], phases, aperture)

        blocks, (tx_key, rx_key) = normalise(user_blocks(problem), (1, 2, 3)), jax.random.split(key)
        tx = rx = Network(None, {})
        if isinstance(problem.architecture, Phase):
            tx = network(problem, 0, stage(0, blocks, tx_key))
        if problem.channel.users is not None and isinstance(problem.architectures[1], Phase):
            arriving = adjoint(from_chains(blocks, tx.analog)[0]), jax.random.split(rx_key, len(blocks))
            rx = network(problem, 1, jax.lax.map(lambda user: stage(1, *user), arriving))
        effective, root = between_chains(problem, tx, rx)
        precoder = block_diagonal(effective, problem.weights, problem.all_streams // len(blocks))
        return with_combiners(problem, downlink_design(tx.analog, matmul(root, precoder), tx.settings, Report.of()), rx)
