"""Analog networks that are slower than the channel: the method designs on CSI of their own, which is older or
statistical, and the digital matrices are then made for the CSI at hand.
"""

import dataclasses
from typing import Any, NamedTuple

import jax

from jaxhbf.channel.channel import Channel
from jaxhbf.channel.motion import joined_snapshots
from jaxhbf.hardware.beamformer import Beamformer, Design
from jaxhbf.methods.completion import with_digital_stage
from jaxhbf.methods.method import Method
from jaxhbf.methods.outside.matrices import by_name
from jaxhbf.methods.problem import Problem
from jaxhbf.numerics import checks
from jaxhbf.topology.topology import Topology


class DigitalRule(NamedTuple):
    """The `digital_stage` of a `Problem`, and `for_goal` of `complete`."""

    stage: str | None
    for_goal: bool

    @staticmethod
    def of(method: Method, topology: Topology, chosen: str | None) -> "DigitalRule":
        """The `chosen` stage, or else the method's own. A method may refuse that."""
        return DigitalRule(chosen or method.own_digital_stage(topology), chosen is not None or method.follows_goals)


def checked_analog_csi(given: Any, channel: Channel) -> Channel:
    """One channel, or a batch of snapshots joined into one, which must be of the same radio as `channel`."""
    checks.instance("analog_csi", given, Channel, "dense_channel(H), or jax.vmap(dense_channel)(snapshots)")
    is_batch = given.right.ndim == 4
    if given.right.ndim > 4 or given.shape != channel.shape or given.user_count != channel.user_count:
        raise checks.InputError(
            f"analog_csi must be one channel or one batch of channels like the designed one, which has the shape "
            f"{channel.shape} and {channel.user_count or 'no'} users. It has {given.shape} and "
            f"{given.user_count or 'no'} users."
        )
    radio = {name: getattr(channel, name) for name in ("band", "tx", "rx", "assumed_arrays", "detector")}
    if not is_batch:
        return dataclasses.replace(given, **radio)
    return joined_snapshots(jax.vmap(lambda one: dataclasses.replace(one, **radio))(given))


def analog_problem(problem: Problem, analog_csi: Channel) -> Problem:
    """What the method is given."""
    return dataclasses.replace(problem, channel=analog_csi, digital_stage=None)


def refreshed(problem: Problem, rule: DigitalRule, design: Design) -> Design:
    """The design of the `analog_problem`, with digital matrices for the problem's own channel."""

    def held(end: Beamformer) -> Beamformer:
        has_delays = end.analog is not None and end.analog.ndim == end.digital.ndim
        analog = end.analog[..., : problem.channel.shape[0], :, :] if has_delays else end.analog  # pyright: ignore
        return Beamformer(analog, end.digital, end.settings)

    staged = dataclasses.replace(problem, digital_stage=rule.stage)
    return with_digital_stage(staged, design.with_ends(list(map(held, design.ends))), for_goal=rule.for_goal)


def held_matrices(problem: Problem, analog_csi: Channel, returned: Any) -> tuple[Problem, dict[str, Any]]:
    """For `accept`: what a plain function has returned for the `analog_problem`, and a problem that completes it."""

    def on_band(name: str, matrix: Any) -> Any:
        axes = 3 + (name.startswith("W") and problem.topology.users_in_design is not None)
        is_joined = matrix.ndim == axes and matrix.shape[-3] == analog_csi.shape[0]
        return matrix[..., : problem.channel.shape[0], :, :] if is_joined else matrix

    matrices = {name: on_band(name, matrix) for name, matrix in by_name(returned).items()}
    return dataclasses.replace(problem, digital_stage=problem.digital_stage or "best"), matrices
