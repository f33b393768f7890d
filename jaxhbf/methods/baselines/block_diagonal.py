"""Block diagonalisation, fully digital or behind phase shifters."""

from functools import partial
from typing import ClassVar

import jax
from jaxtyping import Array, PRNGKeyArray

from jaxhbf.channel.channel import by_user
from jaxhbf.hardware.architecture import Architecture, Settings
from jaxhbf.hardware.beamformer import Design
from jaxhbf.hardware.digital import Digital
from jaxhbf.hardware.phase import Phase
from jaxhbf.methods.baselines.eigen import eigen_phases
from jaxhbf.methods.method import Hardware, Method
from jaxhbf.methods.problem import Outline, Problem, digital_stage, network
from jaxhbf.methods.rank import feasible
from jaxhbf.numerics import checks
from jaxhbf.numerics.dense import adjoint, matmul, normalise
from jaxhbf.numerics.modules import count_field
from jaxhbf.solvers.blocks import block_diagonal
from jaxhbf.topology.arrays import from_chains
from jaxhbf.topology.downlink import precoder_behind
from jaxhbf.topology.topology import Network, Topology, through_users


class BlockDiagonal(Method):
    """`block-diagonal` (Spencer, Swindlehurst and Haardt, 2004): each user's streams null all the other users.

    Power is water-filled over all streams. Where the transmitter's chains are too few to null every chain of the other
    users, it nulls their strongest combinations, one for each stream. On `phase` it works between the analog matrices
    of `eigen`: first the transmitter's, for all users at equal strength, then each user's for what reaches it.
    It serves all users at once, so two with the same channel both get nothing.

    Args:
        steps: The power iterations of `eigen`.
    """

    steps: int = count_field(10)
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

    def ignored_settings(self, outline: Outline) -> dict[str, str]:
        has_shifters = any(isinstance(end, Phase) for end in outline.architectures)
        return {} if has_shifters else {"steps": "a digital array has no analog stage"}

    def own_digital_stage(self, topology: Topology) -> str:
        raise checks.InputError(
            "block-diagonal cannot make its digital matrices again behind held analog ones: choose a --digital-stage."
        )

    def __call__(self, problem: Problem, key: PRNGKeyArray) -> Design:
        def stage(end: int, gains: Array, key: PRNGKeyArray) -> Settings:
            aperture = problem.apertures[end]
            phases = eigen_phases(gains, aperture, self.steps, key)
            return feasible(problem.architectures[end], phases, aperture)

        topology, (tx_key, rx_key) = problem.topology, jax.random.split(key)
        blocks = by_user(problem.user_gains, topology.users)
        equal, networks = normalise(blocks, (1, 2, 3)), [Network(None, {})] * 2
        if isinstance(problem.architecture, Phase):
            networks[0] = network(problem, 0, stage(0, equal, tx_key))
        if any(isinstance(receiver, Phase) for receiver in problem.architectures[1:]):
            arriving = adjoint(from_chains(equal, networks[0].analog)[0]), jax.random.split(rx_key, len(blocks))
            networks[1] = network(problem, 1, topology.each(1, partial(stage, 1), *arriving))
        effective, root = from_chains(through_users(blocks, networks[1].analog)[0], networks[0].analog)
        digital = block_diagonal(effective, problem.weights, topology.streams_each(problem.streams))
        precoder = precoder_behind(networks[0], matmul(root, digital))
        return Design.of([precoder, *topology.combine(digital_stage(problem), precoder.matrix, networks[1:])])
