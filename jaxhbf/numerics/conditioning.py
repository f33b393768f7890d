"""Matrices whose product or span single precision would not hold. This is NumPy, on the host, in double precision."""

import numpy as np
from jaxtyping import Float, Inexact

SAFE = 100.0
"""The largest condition number at which single precision still gives a rate to five digits."""
SAFE_RANGE = 2.0**20
"""A column whose largest entry is beyond this, or below one over it, has squares that could leave the range."""


def in_double(matrix: object) -> Inexact[np.ndarray, "..."]:
    """`matrix` in NumPy and in double precision."""
    array = np.asarray(matrix)
    return array.astype(np.result_type(array, np.float64), copy=False)


def lengths(matrix: Inexact[np.ndarray, "..."], axis: int | tuple[int, ...]) -> Float[np.ndarray, "..."]:
    """The Euclidean norm over `axis`, which is kept. Scaling comes before squaring, so that any size is safe."""
    sizes = abs(matrix)
    peak = sizes.max(axis, keepdims=True)
    return peak * np.sqrt(((sizes / np.where(peak > 0, peak, 1)) ** 2).sum(axis, keepdims=True))


def range_scales(matrix: Inexact[np.ndarray, "..."], axis: int | tuple[int, ...]) -> Float[np.ndarray, "..."]:
    """What to divide by, to bring extreme columns near 1. These are powers of two, which change no digit."""
    peak = abs(matrix).max(axis, keepdims=True)
    extreme = (peak > SAFE_RANGE) | ((peak > 0) & (peak < 1 / SAFE_RANGE))
    return np.where(extreme, np.ldexp(1.0, np.clip(np.frexp(peak)[1], -1000, 1000)), 1.0)


def product(analog: np.ndarray | None, digital: np.ndarray) -> np.ndarray:
    """The analog matrix times the digital one. The combiners of users with arrays have a user axis first."""
    if analog is None:
        return digital
    return (analog[:, None] if (analog.ndim, digital.ndim) == (3, 4) else analog) @ digital


def _uncancelled(analog: np.ndarray | None, digital: np.ndarray) -> np.ndarray:
    """The length that each column of the product would have if the chains did not cancel each other."""
    return lengths(digital, -2) if analog is None else product(lengths(analog, -2), abs(digital))


def cancellation(analog: np.ndarray | None, digital: np.ndarray) -> float:
    """By how much the product magnifies a relative error of the matrices' entries, in its worst column."""
    parts, whole = _uncancelled(analog, digital), lengths(product(analog, digital), -2)
    # A column that cancels completely is only as good as the rounding of its parts.
    return float((parts / np.where(parts > 0, np.maximum(whole, np.finfo(float).eps * parts), 1)).max())


def has_separate_columns(matrix: Inexact[np.ndarray, "... row column"]) -> bool:
    """Whether single precision can tell the span of the columns. Columns of zeros do not count."""
    sizes = lengths(matrix, -2)
    unit = matrix / np.where(sizes > 0, sizes, 1)
    gram = unit.conj().swapaxes(-1, -2) @ unit + np.eye(matrix.shape[-1]) * (sizes == 0)
    return bool(np.linalg.eigvalsh(gram).min() > SAFE**-2)


def orthonormalising(analog: np.ndarray | None, digital: np.ndarray) -> np.ndarray:
    """The digital matrix whose product has the same span in orthonormal columns, with zeros beyond its rank."""
    sizes = _uncancelled(analog, digital)
    digital = digital / np.where(sizes > 0, sizes, 1)
    _, values, right = np.linalg.svd(product(analog, digital), full_matrices=False)
    above_rounding = values > 10 * np.finfo(float).eps
    inverses = above_rounding / np.where(above_rounding, values, 1)
    mixed = digital @ (right.conj().swapaxes(-1, -2) * inverses[..., None, :])
    return np.pad(mixed, [(0, 0)] * (mixed.ndim - 1) + [(0, digital.shape[-1] - mixed.shape[-1])])
