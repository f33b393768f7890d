"""A plain function as a method, and the one check that every outside design goes through."""

import dataclasses
import warnings
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, cast

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxhbf.hardware.architecture import Aperture
from jaxhbf.hardware.beamformer import Beamformer, Design
from jaxhbf.hardware.digital import Digital
from jaxhbf.hardware.judge.verdict import Judged, judge_end, judge_power
from jaxhbf.methods.completion import complete
from jaxhbf.methods.method import Method, Problem
from jaxhbf.methods.outside.arguments import OFFERED, as_typed, named_arguments
from jaxhbf.methods.outside.matrices import Matrices, by_name, each_user, end_matrices
from jaxhbf.numerics import checks

LITTLE_POWER = 0.9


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


def _doubt_power(precoder: np.ndarray) -> None:
    if 0 < (abs(precoder) ** 2).sum((1, 2)).max() < LITTLE_POWER:
        # The text has no figure, so that Python shows it once for all trials.
        warnings.warn(
            f"A precoder uses less than {LITTLE_POWER:.0%} of the power limit on every subcarrier, which lowers its "
            "rate. Unless that is meant, scale F_RF F_BB to a squared Frobenius norm of 1, or leave out F_BB.",
            stacklevel=1,
        )


def _judged(
    problem: Problem, matrices: Matrices, letter: str, aperture: Aperture, *, project: bool, matlab: bool
) -> Judged:
    """The transmitter's matrices, or one receiver's, as its own hardware makes them."""
    hardware, settings, moved = problem.architectures[letter == "W"], {}, 0.0
    analog, digital = end_matrices(problem, matrices, letter, aperture.antennas, aperture.chains, matlab=matlab)
    if analog is not None and not isinstance(hardware, Digital):
        analog, digital, settings, moved = judge_end(
            letter, analog, digital, hardware, aperture, project=project, base=int(matlab)
        )
    if digital is not None and letter == "F":
        digital, scaled = judge_power(analog, digital, snr=as_typed(problem.snr), project=project, base=int(matlab))
        moved = max(moved, scaled)
        _doubt_power(digital if analog is None else analog @ digital)
    elif digital is not None:
        digital = _unit(digital)
    if isinstance(hardware, Digital) and analog is not None:
        analog, digital = (_unit(analog), None) if digital is None else (None, analog @ digital)
    return Judged(cast(Any, analog), digital, settings, moved)


def _judged_users(problem: Problem, matrices: Matrices, aperture: Aperture, *, project: bool, matlab: bool) -> Judged:
    """`_judged` for every user, with a user axis first."""
    users = []
    for user, own in enumerate(each_user(matrices, len(problem.weights), matlab=matlab), int(matlab)):
        try:
            users.append(_judged(problem, own, "W", aperture, project=project, matlab=matlab))
        except checks.InputError as error:
            raise type(error)(f"User {user} (counted from {int(matlab)}): {error}") from None
    found = jax.tree.map(lambda *parts: np.stack(parts), *users)
    return found._replace(moved=float(found.moved.max()))


def accept(problem: Problem, returned: Any, *, project: bool, matlab: bool = False) -> Accepted:
    """Check matrices against each end's hardware and the power limit, and add the digital ones that are missing.

    With `matlab`, messages give shapes and entries as MATLAB does.
    """
    matrices, apertures = by_name(returned), _apertures(problem)
    if problem.channel.rx is None and {"W_RF", "W_BB"} & set(matrices):
        raise checks.InputError("The users of this downlink have one antenna each: leave out W_RF and W_BB.")
    judged = [_judged(problem, matrices, "F", apertures[0], project=project, matlab=matlab)]
    if problem.channel.users is not None:
        judged.append(_judged_users(problem, matrices, apertures[1], project=project, matlab=matlab))
    elif problem.channel.rx is not None:
        judged.append(_judged(problem, matrices, "W", apertures[1], project=project, matlab=matlab))
    ends: list[Any] = [end.analog if end.digital is None else Beamformer(end.analog, end.digital) for end in judged]
    found: Any = Design(*ends) if all(isinstance(end, Beamformer) for end in ends) else complete(problem, *ends)
    all_settings = jax.device_put([end.settings for end in judged])
    whole: list[Any] = [
        Beamformer(None, end.matrix) if isinstance(hardware, Digital) else Beamformer(end.analog, end.digital, settings)
        for end, hardware, settings in zip((found.tx, found.rx), problem.architectures, all_settings, strict=False)
    ]
    return Accepted(Design(*whole), max(end.moved for end in judged))


def accept_design(problem: Problem, found: Design, *, project: bool) -> Accepted:
    """`accept` for what a `Method` of the user's returned. Its status, steps and history stay."""
    checked, moved = accept(problem, found, project=project)
    return Accepted(dataclasses.replace(found, tx=checked.tx, rx=checked.rx), moved)


class Outside(Method):
    """A plain function, which is given the arguments that it names and returns matrices."""

    function: Callable = eqx.field(static=True)
    options: dict[str, Any] = eqx.field(static=True, default_factory=dict)
    downlinks: ClassVar[bool] = True
    unlike_ends: ClassVar[bool] = True
    user_arrays: ClassVar[bool] = True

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
