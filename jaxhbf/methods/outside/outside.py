"""A plain function as a method, and the one check that every outside design goes through."""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxhbf.hardware.architecture import Aperture
from jaxhbf.hardware.beamformer import Beamformer, Design
from jaxhbf.hardware.digital import Digital
from jaxhbf.hardware.judge.verdict import judge_end, judge_power
from jaxhbf.methods.completion import complete
from jaxhbf.methods.method import Method, Problem
from jaxhbf.methods.outside.arguments import OFFERED, as_typed, named_arguments
from jaxhbf.methods.outside.matrices import by_name, end_matrices
from jaxhbf.numerics import checks


class Accepted(NamedTuple):
    """A design that the hardware can make, and how far a projection moved it, as a share of its norm."""

    design: Design
    moved: float


@eqx.filter_jit
def _apertures(problem: Problem) -> list[Aperture]:
    return problem.apertures


def _unit(matrix: np.ndarray) -> np.ndarray:
    """Columns of unit norm, so that a scale which is free cannot leave single precision's range."""
    norms = np.linalg.norm(matrix, axis=-2, keepdims=True)
    return matrix / np.where(norms > 0, norms, 1)


def accept(problem: Problem, returned: Any, *, project: bool, matlab: bool = False) -> Accepted:
    """Check matrices against the hardware and the power limit, and add the digital ones that are missing.

    With `matlab`, messages give shapes and entries as MATLAB does.
    """
    matrices, hardware = by_name(returned), problem.architecture
    if problem.channel.downlink and {"W_RF", "W_BB"} & set(matrices):
        raise checks.InputError("The users of this downlink have one antenna each: leave out W_RF and W_BB.")
    ends, all_settings, moves = [], [], [0.0]
    for letter, aperture in zip("FW", jax.device_get(_apertures(problem)), strict=False):
        analog, digital = end_matrices(problem, matrices, letter, aperture.antennas, aperture.chains, matlab=matlab)
        settings = {}
        if analog is not None and not isinstance(hardware, Digital):
            analog, digital, settings, moved = judge_end(
                letter, analog, digital, hardware, aperture, project=project, base=int(matlab)
            )
            moves.append(moved)
        if digital is not None and letter == "F":
            digital, moved = judge_power(analog, digital, snr=as_typed(problem.snr), project=project, base=int(matlab))
            moves.append(moved)
        elif digital is not None:
            digital = _unit(digital)
        if isinstance(hardware, Digital) and analog is not None:
            analog, digital = (_unit(analog), None) if digital is None else (None, analog @ digital)
        ends.append(analog if digital is None else Beamformer(analog, digital))
        all_settings.append(settings)
    found: Any = Design(*ends) if all(isinstance(end, Beamformer) for end in ends) else complete(problem, *ends)
    whole: list[Any] = [
        Beamformer(None, end.matrix) if isinstance(hardware, Digital) else Beamformer(end.analog, end.digital, settings)
        for end, settings in zip((found.tx, found.rx), jax.device_put(all_settings), strict=False)
    ]
    return Accepted(Design(*whole), max(moves))


def accept_design(problem: Problem, found: Design, *, project: bool) -> Accepted:
    """`accept` for what a `Method` of the user's returned. Its status, steps and history stay."""
    checked, moved = accept(problem, found, project=project)
    return Accepted(dataclasses.replace(found, tx=checked.tx, rx=checked.rx), moved)


class Outside(Method):
    """A plain function, which is given the arguments that it names and returns matrices."""

    function: Callable = eqx.field(static=True)
    options: dict[str, Any] = eqx.field(static=True, default_factory=dict)
    downlinks: ClassVar[bool] = True

    def __check_init__(self) -> None:
        named_arguments(self.function, self.name, OFFERED, self.options)

    @property
    def name(self) -> str:  # pyright: ignore
        """The function's name."""
        return name_of(self.function)

    def arguments(self, problem: Problem, key: PRNGKeyArray) -> dict[str, Any]:
        """The keywords to call the function with."""
        if checks.is_traced((problem, key)):
            raise checks.InputError(
                f"{self.name} is a plain function, so it needs concrete values. Call design outside jit, vmap and "
                "grad, or write it in JAX as a subclass of Method."
            )
        given = self.options | {"options": dict(self.options)}
        names = named_arguments(self.function, self.name, OFFERED, self.options)
        return {name: given[name] if name in given else OFFERED[name](problem, key) for name in names}

    def __call__(self, problem: Problem, key: PRNGKeyArray) -> Design:
        return accept(problem, self.function(**self.arguments(problem, key)), project=False).design


def name_of(function: Any) -> str:
    """A callable's name, through `functools.partial`."""
    function = getattr(function, "func", function)
    return getattr(function, "__name__", type(function).__name__)
