"""Architectures and methods by name."""

import dataclasses
from typing import Any

from jaxhbf.hardware.architecture import Architecture
from jaxhbf.hardware.delay_phase import DelayPhase
from jaxhbf.hardware.digital import Digital
from jaxhbf.hardware.dynamic_delay import DynamicDelay
from jaxhbf.hardware.dynamic_phase import DynamicPhase
from jaxhbf.hardware.ideal import Ideal
from jaxhbf.hardware.phase import Phase
from jaxhbf.hardware.subarrays import SubarrayDelay, SubarrayPhase, SubarraySwitch
from jaxhbf.hardware.switch import Switch
from jaxhbf.methods.baselines.altmin import AltMin
from jaxhbf.methods.baselines.block_diagonal import BlockDiagonal
from jaxhbf.methods.baselines.codebook import Codebook
from jaxhbf.methods.baselines.covariance import Covariance
from jaxhbf.methods.baselines.digital import Svd, Wmmse, ZeroForcing
from jaxhbf.methods.baselines.dpp import Dpp
from jaxhbf.methods.baselines.eigen import Eigen
from jaxhbf.methods.baselines.mo_altmin import MoAltMin
from jaxhbf.methods.baselines.omp import Omp
from jaxhbf.methods.baselines.penalty_wmmse import PenaltyWmmse
from jaxhbf.methods.baselines.row_decomposition import RowDecomposition
from jaxhbf.methods.baselines.sic import Sic
from jaxhbf.methods.baselines.sohrabi import Sohrabi
from jaxhbf.methods.baselines.two_stage import TwoStage
from jaxhbf.methods.baselines.unfolded import Unfolded
from jaxhbf.methods.direct.direct import Direct
from jaxhbf.methods.method import Method
from jaxhbf.methods.switch.exhaustive import Exhaustive
from jaxhbf.methods.switch.fp import FpExhaustive, FpRound, FpTabu
from jaxhbf.methods.switch.pga import PgaExhaustive, PgaRound, PgaTabu
from jaxhbf.methods.switch.random import Random
from jaxhbf.methods.switch.tabu import Tabu
from jaxhbf.numerics.errors import InputError

ARCHITECTURES: dict[str, type[Architecture]] = {
    kind.name: kind
    for kind in (
        *(Digital, Switch, Phase, DelayPhase, DynamicPhase, DynamicDelay),
        *(SubarrayPhase, SubarraySwitch, SubarrayDelay, Ideal),
    )
}
USUAL = ("digital", "switch", "phase", "delay-phase", "dynamic-phase", "dynamic-delay")
"""The architectures that a study compares when it names none."""
METHODS: dict[str, type[Method]] = {
    kind.name: kind
    for kind in (
        *(Direct, Svd, Wmmse, ZeroForcing, BlockDiagonal),
        *(PgaTabu, PgaRound, PgaExhaustive, Tabu, Exhaustive, FpTabu, FpRound, FpExhaustive, Random),
        *(Eigen, Sohrabi, Omp, AltMin, MoAltMin, Codebook, Sic, Dpp, PenaltyWmmse, RowDecomposition),
        *(TwoStage, Covariance, Unfolded),
    )
}


def settings_of(kind: type) -> list[str]:
    """The names of an architecture's or a method's settings."""
    return [field.name for field in dataclasses.fields(kind)]


def method(name: str, **settings: Any) -> Method:
    """Any method by its command-line name, with its settings: `method("altmin", steps=20)`."""
    if name not in METHODS:
        raise InputError(f"There is no method {name!r}. Use one of: {', '.join(METHODS)}.")
    known = settings_of(METHODS[name])
    if unknown := set(settings) - set(known):
        raise InputError(f"{name} has no setting {min(unknown)!r}. It has: {', '.join(known) or 'none'}.")
    return METHODS[name](**settings)
