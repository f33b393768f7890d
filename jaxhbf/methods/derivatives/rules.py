"""Which derivative each of our methods has, or why it has none."""

import math
from collections.abc import Callable

import equinox as eqx
from jaxtyping import PRNGKeyArray

from jaxhbf.hardware.architecture import Architecture, Settings
from jaxhbf.hardware.beamformer import Design
from jaxhbf.hardware.digital import Digital
from jaxhbf.hardware.dynamic_delay import DynamicDelay
from jaxhbf.hardware.dynamic_phase import DynamicPhase
from jaxhbf.hardware.phase import PhaseNetwork
from jaxhbf.hardware.switch import SwitchNetwork
from jaxhbf.methods.derivatives.attach import analog_follows, digital_follows, ends_of, with_ends
from jaxhbf.methods.derivatives.settings import dpp_settings, eigen_settings, omp_settings
from jaxhbf.methods.method import Method, Problem
from jaxhbf.numerics.errors import InputError

CLOSED_FORMS: dict[str, Callable[..., list[Settings]]] = {
    "eigen": eqx.filter_jit(eigen_settings),
    "omp": eqx.filter_jit(omp_settings),
    "dpp": eqx.filter_jit(dpp_settings),
}
"""The methods whose continuous settings have a derivative."""
FROM_A_LIST = ("codebook",)
"""The methods whose settings are discrete on any hardware."""
FRACTIONAL = ("fp-ts", "fp-round", "fp-exhaustive")


def _is_discrete(hardware: Architecture) -> bool:
    """Whether all that can be set lies on a grid. Only `nearest` can tell, so a user's own is taken not to."""
    nearest = type(hardware).nearest
    if nearest in (PhaseNetwork.nearest, DynamicPhase.nearest):
        return getattr(hardware, "bits", math.inf) != math.inf
    return nearest in (Digital.nearest, SwitchNetwork.nearest, DynamicDelay.nearest)


def _is_held(problem: Problem, method: Method) -> bool:
    return method.name in FROM_A_LIST or all(map(_is_discrete, problem.architectures))


def _obstacle(problem: Problem, method: Method) -> str | None:
    if problem.channel.downlink and problem.channel.rx is not None:
        return "the combiners of users with arrays have no rule for one. Use users with one antenna"
    if method.name in FRACTIONAL:
        return "its digital precoder comes from an ascent on relaxed switches that stops short. Use direct"
    if problem.channel.downlink and getattr(method, "warm_start", None) is not None:
        return "a downlink's design does not tell whether it kept the warm start. Leave that out"
    if _is_held(problem, method):
        return None
    if method.name not in CLOSED_FORMS:
        return (
            "it has no rule for settings that are not known to be discrete. Use switches or phases of finite bits, "
            f"or one of {', '.join(CLOSED_FORMS)}"
        )
    if problem.rx_architecture is not None:
        return "it has no rule for continuous settings between unlike ends. Use the same hardware at both"
    return None


def require_derivative(problem: Problem, method: Method) -> None:
    """Refuse one of our schemes that has no true derivative."""
    if obstacle := _obstacle(problem, method):
        raise InputError(
            f"{method.name} on {problem.architecture.name} cannot give a true derivative: {obstacle}, "
            "or leave out differentiable=True to hold the design constant."
        )


def differentiated(problem: Problem, method: Method, key: PRNGKeyArray, found: Design) -> Design:
    """The design that one of our methods found, with its derivative."""
    moving = None if _is_held(problem, method) else CLOSED_FORMS[method.name](problem, method, key, found)
    ends = analog_follows(problem, ends_of(found), moving)
    if problem.channel.downlink:
        steps = None if method.name == "zero-forcing" else found.steps["wmmse"][0]
        return with_ends(found, digital_follows(problem, ends, True, steps))
    water = getattr(method, "water_filling", method.name == "direct")
    return with_ends(found, digital_follows(problem, ends, bool(water), None))
