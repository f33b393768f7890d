"""From checked matrices to a whole design, whose rate is exact however ill-conditioned they are."""

import warnings
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxhbf.goals.limits import PowerLimit
from jaxhbf.hardware.beamformer import Beamformer, Design, exact_end, with_product
from jaxhbf.hardware.digital import Digital
from jaxhbf.hardware.feasibility.verdict import Judged
from jaxhbf.methods.completion import complete
from jaxhbf.methods.problem import Problem
from jaxhbf.numerics import conditioning

UNBUILDABLE = 1000.0
"""Beyond this `cancellation`, an error of 0.1% in the analog weights changes a beam completely."""


def _to_orthonormal(analog: np.ndarray | None) -> np.ndarray | None:
    """The digital matrix that makes nearly dependent analog columns orthonormal, or `None` if they are not such."""
    if analog is None or conditioning.has_separate_columns(analog):
        return None
    chains = analog.shape[-1]
    return conditioning.orthonormalising(analog, np.broadcast_to(np.eye(chains), (*analog.shape[:-2], chains, chains)))


def _completed(problem: Problem, judged: list[Judged]) -> list[Beamformer]:
    """Both ends with their digital matrices. Missing ones are found behind a well-conditioned basis of the chains."""
    given: list[Any] = []
    bases = [None if end.digital is not None else _to_orthonormal(end.analog) for end in judged]
    if not (problem.limit.amplified or problem.limit.is_total_on(problem.architecture)):
        bases[0] = None  # Chains that cancel each other only waste the power of a passive transmitter.
    for index, (end, basis) in enumerate(zip(judged, bases, strict=True)):
        if end.digital is not None:
            given.append(exact_end(Beamformer(end.analog, end.digital), combiner=index != problem.topology.sender))
        elif end.analog is None:
            given.append({})  # A fully digital array has no settings.
        else:
            given.append(end.analog if basis is None else end.analog @ basis)
    if all(isinstance(end, Beamformer) for end in given):
        return given
    ends = complete(problem, *given, for_goal=True).ends
    for index, (end, basis) in enumerate(zip(judged, bases, strict=True)):
        if end.digital is not None:
            ends[index] = given[index]
        elif basis is not None:
            digital = conditioning.product(basis, np.asarray(ends[index].digital))
            if (
                index == 0 == problem.topology.sender
            ):  # The limit may count the digital matrix, which the basis has made larger.
                parts = end.analog, digital, conditioning.product(end.analog, digital)
                load = problem.limit.load(problem.architecture, problem.apertures[0], *parts)
                digital = digital / np.sqrt(np.maximum(load, 1))[:, None, None]
            ends[index] = Beamformer(end.analog, digital)
    return ends


def _within_power(precoder: Beamformer, limit: PowerLimit) -> Beamformer:
    """Where the chains cancel, rounding alone could lift the product that is rated above the one that was checked."""
    if precoder.product is None:
        return precoder
    product = conditioning.in_double(precoder.product)
    limited = product / np.sqrt(np.maximum(limit.total(conditioning.lengths(product, (1, 2)) ** 2), 1))
    return with_product(precoder, jax.numpy.asarray(limited))


def _cancels_too_far(end: Beamformer) -> bool:
    if end.product is None or end.analog is None:
        return False
    return conditioning.cancellation(np.asarray(end.analog), np.asarray(end.digital)) > UNBUILDABLE


def is_unbuildable(design: Design) -> bool:
    """Whether a checked design is too ill-conditioned to build."""
    return any(map(_cancels_too_far, design.ends))


def _warn_if_unbuildable(letter: str, end: Beamformer) -> None:
    if _cancels_too_far(end):
        # The text has no figure, so that Python shows it once for all trials.
        warnings.warn(
            f"A design is too ill-conditioned to build: the columns of {letter}_RF are almost dependent, and "
            f"{letter}_BB cancels them with weights over {UNBUILDABLE:.0f} times larger than the result. Its rate is "
            "exact, but an error of 0.1% in the hardware would ruin it. Choose analog beams that differ more.",
            stacklevel=1,
        )


def whole_design(problem: Problem, judged: list[Judged]) -> Design:
    """The design of these ends, with their settings, and with the best digital matrices where they have none."""
    ends = _completed(problem, judged)
    for index, (hardware, checked) in enumerate(zip(problem.architectures, judged, strict=True)):
        if isinstance(hardware, Digital) and ends[index].analog is not None:
            ends[index] = Beamformer(None, ends[index].matrix)
        ends[index] = eqx.tree_at(lambda end: end.settings, ends[index], jax.device_put(checked.settings))
        _warn_if_unbuildable("FW"[index], ends[index])
    if problem.topology.sender:
        return Design.of(ends)
    precoder = problem.limit.as_built(problem.architecture, problem.apertures[0], _within_power(ends[0], problem.limit))
    return Design.of([precoder, *ends[1:]])
