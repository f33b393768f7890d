"""Applying a built-in method's derivative rule, or saying why there is none."""

import math

from jaxtyping import PRNGKeyArray

from jaxhbf.goals.limits import TotalPower
from jaxhbf.goals.objectives import SumRate
from jaxhbf.hardware.architecture import Architecture
from jaxhbf.hardware.beamformer import Design
from jaxhbf.hardware.digital import Digital
from jaxhbf.hardware.dynamic_delay import DynamicDelay
from jaxhbf.hardware.dynamic_phase import DynamicPhase
from jaxhbf.hardware.phase import PhaseNetwork
from jaxhbf.hardware.switch import SwitchNetwork
from jaxhbf.methods.derivatives.attach import analog_follows, digital_follows, no_digital_rule
from jaxhbf.methods.method import Derivative, Method
from jaxhbf.methods.problem import Problem
from jaxhbf.numerics.errors import InputError


def _is_discrete(hardware: Architecture) -> bool:
    """Whether all that can be set lies on a grid. Only `nearest` can tell, so a user's own is taken not to."""
    nearest = type(hardware).nearest
    if nearest in (PhaseNetwork.nearest, DynamicPhase.nearest):
        return getattr(hardware, "bits", math.inf) != math.inf
    return nearest in (Digital.nearest, SwitchNetwork.nearest, DynamicDelay.nearest)


def _is_held(problem: Problem, rule: Derivative) -> bool:
    return rule.from_a_list or all(map(_is_discrete, problem.architectures))


def _rule_or_obstacle(problem: Problem, method: Method) -> Derivative | str:
    if obstacle := no_digital_rule(problem):
        return f"{obstacle}. Use users with one antenna"
    if not isinstance(problem.objective, SumRate) or not isinstance(problem.limit, TotalPower):
        return "the rules are for the sum rate under the total power limit"
    rule = method.derivative(problem)
    if isinstance(rule, str) or _is_held(problem, rule):
        return rule
    if rule.settings is None:
        return (
            "it has no rule for settings that are not known to be discrete. Use switches or phases of finite bits, "
            "or one of eigen, omp, dpp"
        )
    if problem.rx_architecture is not None:
        return "it has no rule for continuous settings where the transmitter and the receiver have different hardware"
    return rule


def derivative_rule(problem: Problem, method: Method) -> Derivative:
    """A built-in method's own rule. This refuses a scheme that has no true derivative."""
    if isinstance(rule := _rule_or_obstacle(problem, method), str):
        raise InputError(
            f"{method.name} on {problem.architecture.name} cannot give a true derivative: {rule}. "
            "Without differentiable=True the design is held constant."
        )
    return rule


def differentiated(problem: Problem, method: Method, rule: Derivative, key: PRNGKeyArray, found: Design) -> Design:
    """The design that a built-in method found, with the derivative of its rule."""
    moving = None if _is_held(problem, rule) or not rule.settings else rule.settings(problem, method, key, found)
    ends = analog_follows(problem, found.ends, moving)
    steps = None if rule.zero_forcing or len(ends) > 1 else found.steps["wmmse"][0]
    return found.with_ends(digital_follows(problem, ends, bool(rule.water_filling), steps))
