"""The loop of `direct`: Adam on the relaxed settings of all ends together, which are pulled toward feasible ones."""

import abc
import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree

from jaxhbf.hardware.architecture import Aperture, Architecture, Settings
from jaxhbf.hardware.beamformer import Design
from jaxhbf.methods.direct.runs import KEPT, Run
from jaxhbf.methods.direct.sides import Reach, Side, member
from jaxhbf.methods.direct.starts import changed, random_starts
from jaxhbf.methods.problem import Report
from jaxhbf.numerics.dense import select
from jaxhbf.numerics.fence import fence
from jaxhbf.solvers.solution import Solution

EXPLORE_STEP = 0.6


class Landscape(eqx.Module):
    """What is ascended: a function of what the `sides` reach, and of digital matrices that it moves itself.

    Attributes:
        momentum: Adam's. With little of it, a setting swings between two levels until the pull holds it at the better.
        commit_step: The first step of a committing run, in radians.
        last_step: Its last one.
    """

    sides: list[Side]
    momentum: eqx.AbstractClassVar[float]
    commit_step: eqx.AbstractClassVar[float]
    last_step: eqx.AbstractClassVar[float]

    @abc.abstractmethod
    def runs(self, effort: float) -> list[Run]:
        """Its search."""

    @abc.abstractmethod
    def digital(self, served: Int[Array, ""]) -> PyTree:
        """A new digital state."""

    @abc.abstractmethod
    def step(self, reached: list[Reach], digital: PyTree, run: Run, index: Array) -> tuple[list[Reach], PyTree, Array]:
        """The gradient in what is `reached`, the digital state after this step, and the value by which runs compete."""


class Found(NamedTuple):
    """Each side's settings, the digital state, and their value."""

    settings: list[Settings]
    digital: PyTree
    value: Array


class Searched(NamedTuple):
    """The best feasible point, the value after each run, and that at each step of the last commit and the last hold."""

    best: Found
    values: Float[Array, " run"]
    history: Float[Array, "2 step"]


def _relaxed_at(hardware: Architecture, run: Run, hardness: Float[Array, ""]) -> Float[Array, ""]:
    """The hardness for `relaxed`. Hardware with a pull of its own needs none until its settings are feasible.

    The default pull does need it: nothing else keeps the relaxed matrix at the scale of the feasible ones.
    """
    if not hardware.final_pull_share:
        return hardness
    is_default = type(hardware).toward_nearest is Architecture.toward_nearest
    return jnp.minimum(2 * hardness, 1) if is_default else run.holds * 1.0


def _ascend(landscape: Landscape, start: Found, row: Array, history: Array) -> tuple[Found, Array]:
    """One run. Each step sees one batch of the subcarriers, and the value is the mean over the last of each."""
    sides, batches = landscape.sides, landscape.sides[0].batches
    adam = optax.scale_by_adam(b1=landscape.momentum, b2=0.96, eps=1e-12)

    def step(index: Array, state: tuple) -> tuple:
        run, ((settings, digital, _), history, moments, values) = Run.of(row), state
        batch, hardness = jax.lax.rem(index, batches), jnp.where(run.commits, (index + 1) / run.steps, run.holds)
        size = (1 - hardness) * landscape.commit_step + hardness * landscape.last_step
        size = jnp.where(run.commits, size, EXPLORE_STEP)

        def reach(settings: list[Settings]) -> list[Reach]:
            relaxed_at = [_relaxed_at(side.hardware, run, hardness) for side in sides]
            return [side.reach(own, at, batch) for side, own, at in zip(sides, settings, relaxed_at, strict=True)]

        def moved(hardware: Architecture, aperture: Aperture, now: Settings, direction: Settings) -> Settings:
            # Delays rest at any hardness above 0, and they need the first half of a commit to settle.
            new = hardware.move(now, optax.tree.scale(size, direction), aperture, jnp.maximum(2 * hardness - 1, 0))
            if share := hardware.final_pull_share:
                new = hardware.toward_nearest(new, aperture, share * hardness**0.75)
            return select(run.holds, now, new)

        reached, backward = jax.vjp(reach, settings)
        slopes, digital, value = landscape.step(reached, digital, run, index)
        directions: Any
        directions, moments = adam.update(fence(jax.tree.map(jnp.nan_to_num, backward(slopes)[0])), moments)
        settings = [side.each(moved, *own) for side, *own in zip(sides, settings, directions, strict=True)]
        values = jnp.where(jnp.arange(batches) == batch, value, values)
        value = values.sum() / jnp.minimum(index + 1, batches)
        history = jax.lax.dynamic_update_slice(
            history, value[None, None], (run.holds * 1, index), allow_negative_indices=False
        )
        return Found(settings, digital, value), history, moments, values

    return jax.lax.fori_loop(
        0, Run.of(row).steps, step, (start, history, adam.init(start.settings), jnp.zeros(batches))
    )[:2]


def search(landscape: Landscape, runs: list[Run], given: list[Settings | None], key: PRNGKeyArray) -> Searched:
    """Do the runs in turn. Each side's first start is the `given` one, and the others are random."""
    sides, starts = landscape.sides, random_starts(landscape.sides, given, max(run.start for run in runs) + 1, key)

    several = sum(run.holds and not run.competes for run in runs) > 1

    def made_feasible(settings: list[Settings], change: Array) -> list[Settings]:
        settings = changed(sides, settings, change) if any(run.change != KEPT for run in runs) else settings
        return [side.feasible(own) for side, own in zip(sides, settings, strict=True)]

    def one_run(state: tuple[Found, Found, Array], row: Array) -> tuple[tuple[Found, Found, Array], Array]:
        run, (now, best, history) = Run.of(row), state
        settings = select(run.start == KEPT, now.settings, member(starts, jnp.maximum(run.start, 0)))
        settings = jax.lax.cond(run.holds, made_feasible, lambda same, _: same, settings, run.change)
        digital = select(run.served == KEPT, now.digital, landscape.digital(run.served))
        found, history = _ascend(landscape, Found(settings, digital, now.value), row, history)
        now = select(run.competes & ~(found.value > now.value), now, found)
        best = select(run.holds & ~(now.value < best.value), now, best) if several else now
        return (now, best, history), now.value

    shapes = jax.eval_shape(lambda: (member(starts, 0), landscape.digital(jnp.array(1))))
    settings, digital = jax.tree.map(jnp.zeros_like, shapes)
    nothing = Found(settings, digital, jnp.array(-jnp.inf, float))
    first = nothing, nothing, jnp.zeros((2, max(run.steps for run in runs)))
    (_, best, history), values = jax.lax.scan(one_run, first, jnp.array(runs, int))
    return Searched(best, values, history)


def _record(values: Array) -> Solution:
    return Solution(None, values[-1], jnp.array(len(values) - 1), jnp.array(True), values)


def analog_report(runs: list[Run], found: Searched) -> Report:
    """`ascent` is the run that commits, and `settle` has the value of the feasible settings after each later run."""
    commit = max(index for index, run in enumerate(runs) if run.commits)
    ascent = jnp.append(found.history[0, : runs[commit].steps], found.values[commit])
    return Report.of(ascent=_record(ascent), settle=_record(found.values[commit + 1 :]))


def goal_report(runs: list[Run], found: Searched) -> Report:
    """`goal` is the last run, on the digital precoder alone."""
    return Report.of(goal=_record(found.history[1, : runs[-1].steps]))


def reported(design: Design, report: Report) -> Design:
    """The design with the report's steps and histories beside its own, as those of one end."""
    steps, history = jax.tree.map(lambda part: part[None], (report.steps, report.history))
    return dataclasses.replace(design, steps=design.steps | steps, history=design.history | history)
