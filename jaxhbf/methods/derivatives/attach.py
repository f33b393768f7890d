"""A design's values as they were found, with the derivatives of its analog and digital matrices."""

import dataclasses
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxhbf.hardware.architecture import Aperture, Architecture, Settings
from jaxhbf.hardware.beamformer import Beamformer
from jaxhbf.methods.derivatives.downlink import downlink_digital
from jaxhbf.methods.derivatives.link import link_digital
from jaxhbf.methods.derivatives.tangents import change, held, tied, tied_once
from jaxhbf.methods.problem import Problem
from jaxhbf.numerics.dense import abs2, divide, matmul

Ends = list[Beamformer]
"""The precoder, and the combiner if there is one."""


def _with(end: Beamformer, **parts: Array | Settings | None) -> Beamformer:
    return eqx.tree_at(lambda one: [getattr(one, name) for name in parts], end, list(parts.values()))


def no_digital_rule(problem: Problem) -> str | None:
    """Why the digital matrices of this problem have no derivative, if they have none."""
    return "the combiners of users with arrays have no rule for one" if problem.topology.user_axis else None


@eqx.filter_jit
def digital_follows(problem: Problem, ends: Ends, water: bool | None, steps: Int[Array, ""] | None) -> Ends:
    """`ends`, whose digital matrices now follow the problem and their analog matrices.

    `water` is that of `link_digital`, and `steps` that of `downlink_digital`.
    """
    if len(ends) == 1:
        live = [downlink_digital(problem, ends[0], steps)]
    else:
        live = link_digital(problem, ends[0], ends[1], water)
    return [
        _with(end, digital=tied_once(held(end.digital), digital)) if index or water is not None else end
        for index, (end, digital) in enumerate(zip(ends, live, strict=True))
    ]


@eqx.filter_jit
def analog_follows(problem: Problem, ends: Ends, moving: list[Settings] | None) -> Ends:
    """`ends`, whose analog matrices now follow the band and settings that move like `moving`, or are held."""
    followers = []
    for index, (end, hardware, aperture) in enumerate(zip(ends, problem.architectures, problem.apertures, strict=True)):
        if end.analog is not None:
            # Fixed delays are no choice, but are cut to the array's size.
            live = hardware.nearest(end.settings, aperture) if moving is None else moving[index]
            settings = {name: value + change(live[name]) for name, value in end.settings.items()}
            analog, settings = tied_once((end.analog, end.settings), (hardware.analog(settings, aperture), settings))
            end = _with(end, analog=analog, settings=settings)
        followers.append(end)
    return followers


def _analog(hardware: Architecture, aperture: Aperture, settings: Settings) -> Array:
    return hardware.analog(settings, aperture)


@eqx.filter_jit
def band_follows(problem: Problem, ends: Ends) -> Ends:
    """`ends` with all settings held, and with the matrices that their delays make as the frequencies move.

    The precoder keeps its power, or the derivative would count a change of that as a gain. Behind a lossy passive
    network, the limit is on the digital matrix alone.
    """
    followers = []
    for index, (end, hardware, aperture) in enumerate(zip(ends, problem.architectures, problem.apertures, strict=True)):
        aperture = dataclasses.replace(held(aperture), frequencies=aperture.frequencies)
        wanted = jax.eval_shape(hardware.initial, jax.random.key(0), aperture)
        # A user's own method may give matrices without their settings.
        if hardware.needs_band and end.analog is not None and wanted.keys() <= end.settings.keys():
            analog = problem.topology.each(index, partial(_analog, hardware, aperture), end.settings)
            if (analog.shape, analog.dtype) == (end.analog.shape, end.analog.dtype):
                end = _with(end, analog=tied(end.analog, analog))
            if index == 0 and (problem.limit.per_antenna or problem.limit.is_total_on(hardware)):
                power = abs2(matmul(analog, end.digital)).sum((1, 2), keepdims=True)
                scale = jax.lax.rsqrt(jnp.where(power > 0, divide(power, held(power)), 1))
                end = _with(end, digital=tied(end.digital, end.digital * scale))
        followers.append(end)
    return followers
