"""The steps and the histories of a search, under the names that a `Design` has for them."""

import dataclasses

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxhbf.hardware.beamformer import Design
from jaxhbf.methods.direct.runs import Run
from jaxhbf.methods.direct.search import Searched
from jaxhbf.methods.problem import Report
from jaxhbf.solvers.solution import Solution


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
