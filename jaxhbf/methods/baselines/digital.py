"""Fully digital beamforming."""

from typing import ClassVar

import equinox as eqx
from jaxtyping import PRNGKeyArray

from jaxhbf.hardware.architecture import Architecture
from jaxhbf.hardware.beamformer import Beamformer, Design, unit_power
from jaxhbf.hardware.digital import Digital
from jaxhbf.methods.alternation import link_modes
from jaxhbf.methods.method import Derivative, Method
from jaxhbf.methods.problem import Problem, Report, design_of
from jaxhbf.numerics import checks
from jaxhbf.numerics.dense import matmul
from jaxhbf.numerics.modules import count_field
from jaxhbf.solvers.allocation import stream_amplitudes
from jaxhbf.solvers.wmmse import zero_forcing
from jaxhbf.topology.downlink import effective_channel


class Svd(Method):
    """`svd`: the strongest modes of each subcarrier, water-filled as the power limit allows, with the MMSE combiner."""

    water_filling: bool = eqx.field(static=True, default=True, kw_only=True)
    name: ClassVar[str] = "svd"
    source: ClassVar[str] = "the optimum, by water-filling"
    hardware: ClassVar[type[Architecture]] = Digital
    unlike_ends: ClassVar[bool] = True

    def derivative(self, problem: Problem) -> Derivative | str:
        return Derivative(self.water_filling)

    def __call__(self, problem: Problem, key: PRNGKeyArray) -> Design:
        rx, gains, tx = (part[..., : problem.streams] for part in link_modes(problem)[:3])
        over_band = problem.limit.over_band and self.water_filling
        amplitudes = stream_amplitudes(gains, self.water_filling, over_band)
        heard = gains * amplitudes
        precoder = unit_power(None, tx * amplitudes[:, None], over_band)
        return Design(Beamformer(None, precoder), Beamformer(None, rx * (heard / (1 + heard**2))[:, None]))


class Wmmse(Method):
    """`wmmse` (Shi, Razaviyayn, Luo and He, 2011) on each subcarrier.

    It starts from an MMSE precoder for the best set of users, where the source starts at random. Users with
    arrays have matrix weights, and it starts from `block-diagonal` where that is better.
    """

    steps: int = count_field(100)
    tolerance: float = eqx.field(default=1e-5, kw_only=True)
    name: ClassVar[str] = "wmmse"
    source: ClassVar[str] = "Shi et al. 2011"
    hardware: ClassVar[type[Architecture]] = Digital
    links: ClassVar[bool] = False
    downlinks: ClassVar[bool] = True
    unlike_ends: ClassVar[bool] = True
    user_arrays: ClassVar[bool] = True

    def derivative(self, problem: Problem) -> Derivative | str:
        return Derivative(water_filling=True)

    def __call__(self, problem: Problem, key: PRNGKeyArray) -> Design:
        no_settings = [{}] * problem.topology.ends
        return design_of(problem, no_settings, Report.of(), steps=self.steps, tolerance=self.tolerance)


class ZeroForcing(Method):
    """`zero-forcing`: each user's beam nulls all the others, and the powers are water-filled."""

    name: ClassVar[str] = "zero-forcing"
    source: ClassVar[str] = "channel inversion with water-filling"
    hardware: ClassVar[type[Architecture]] = Digital
    links: ClassVar[bool] = False
    downlinks: ClassVar[bool] = True

    def check(self, architecture: Architecture, tx_antennas: int, rows: int) -> None:
        if rows > tx_antennas:
            raise checks.InputError(
                f"zero-forcing cannot separate {rows} users with {tx_antennas} antennas: use wmmse."
            )

    def derivative(self, problem: Problem) -> Derivative | str:
        return Derivative(water_filling=True, zero_forcing=True)

    def __call__(self, problem: Problem, key: PRNGKeyArray) -> Design:
        effective, basis = effective_channel(problem.user_gains, None)
        return Design(Beamformer(None, unit_power(None, matmul(basis, zero_forcing(effective, problem.weights)))))
