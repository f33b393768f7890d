"""A given analog matrix beside the nearest one that its hardware can make."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Inexact

from jaxhbf.hardware.architecture import Aperture, Architecture
from jaxhbf.hardware.delays import WithDelays, host_frequencies

TOLERANCE = 1e-3
"""How far an entry may be off, as a share of its column's scale. Files in single precision are well within it."""


class Comparison(NamedTuple):
    """The result of `Architecture.fit`, with the free scales that bring it nearest.

    Attributes:
        settings: The nearest feasible ones.
        made: Their analog matrix.
        scales: (subcarrier or 1, 1, chain), so that `made * scales` is nearest to the given matrix.
        errors: (subcarrier or 1, antenna, chain), each entry's distance from that, over its column's scale.
        tolerance: The largest error that rounding explains.
    """

    settings: dict[str, np.ndarray]
    made: np.ndarray
    scales: np.ndarray
    errors: np.ndarray
    tolerance: float

    @property
    def breaches(self) -> int:
        """How many entries are off."""
        return self.errors.size - int((self.errors <= self.tolerance).sum())


def _fit_applies(kind: type) -> bool:
    """False for a subclass that changes what the hardware does and inherits `fit`, which describes its parent."""
    depth = {
        name: next(index for index, parent in enumerate(kind.__mro__) if name in vars(parent))
        for name in ("fit", "analog", "nearest")
    }
    return depth["fit"] == min(depth.values())


def _tolerance(architecture: Architecture, aperture: Aperture) -> float:
    if not isinstance(architecture, WithDelays):
        return TOLERANCE
    # Single precision rounds the phase of a delay of hundreds of cycles visibly.
    radians = 2 * math.pi * host_frequencies(aperture).max() * architecture.host_longest(aperture)
    return TOLERANCE + min(4 * float(np.finfo(np.float32).eps) * radians, 10 * TOLERANCE)


def _errors(given: np.ndarray, exact: np.ndarray, scales: np.ndarray) -> np.ndarray:
    return abs(given - exact * scales) / np.where(scales != 0, abs(scales), abs(scales).max())


def compare(
    analog: Inexact[np.ndarray, "*subcarrier antenna chain"], architecture: Architecture, aperture: Aperture
) -> Comparison | None:
    """The comparison, or `None` if the architecture cannot be checked."""
    fitted = architecture.fit(analog, aperture) if _fit_applies(type(architecture)) else None
    if fitted is None:
        return None
    settings, made = fitted[0], np.asarray(fitted[1])
    given, exact = np.broadcast_arrays(*(part.reshape(-1, *part.shape[-2:]) for part in (analog, made)))
    over = (1,) if made.ndim == 3 else (0, 1)
    norms = (abs(exact) ** 2).sum(over, keepdims=True)
    scales = (exact.conj() * given).sum(over, keepdims=True) / np.where(norms > 0, norms, 1)
    # An empty column has no scale of its own. It must not pass for a full one times zero.
    usual = abs(scales).max() or abs(given).max() or 1.0
    scales = np.where(scales.any(0, keepdims=True), scales, usual)
    return Comparison(settings, made, scales, _errors(given, exact, scales), _tolerance(architecture, aperture))


def without_outliers(analog: Inexact[np.ndarray, "*subcarrier antenna chain"], found: Comparison) -> Comparison:
    """`found` with the scale of each column's median entry, so that one wrong entry does not blame all the others."""
    given, exact = (np.broadcast_to(part, found.errors.shape) for part in (analog, found.made))
    ranked = np.where(exact != 0, found.errors, np.inf).argsort(1)
    middle = np.take_along_axis(ranked, np.maximum((exact != 0).sum(1, keepdims=True) - 1, 0) // 2, 1)
    given_entry, exact_entry = (np.take_along_axis(part, middle, 1)[: len(found.scales)] for part in (given, exact))
    usable = (given_entry != 0) & (exact_entry != 0)
    scales = np.where(usable, given_entry / np.where(usable, exact_entry, 1), found.scales)
    # Where most of a column is off, its median entry is no guide, and `made` is not the nearest at that scale.
    passed = (_errors(given, exact, scales) <= found.tolerance) & (exact != 0)
    scales = np.where(2 * passed.sum((0, 1)) >= (exact != 0).sum((0, 1)), scales, found.scales)
    other = found._replace(scales=scales, errors=_errors(given, exact, scales))
    return other if 0 < other.breaches < found.breaches else found
