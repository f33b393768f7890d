"""Channels that are stored as delay taps."""

from types import ModuleType
from typing import Any

import numpy as np
from jaxtyping import Complex

from jaxhbf.io.symptoms import sampled_trials


def taps_on_band(taps: Any, subcarriers: int, arrays: ModuleType = np) -> Any:
    """`H_k = sum_d h_d exp(-j 2 pi d (k - (K - 1) / 2) / K)`, from (..., tap, row, tx) to (..., subcarrier, row, tx).

    `arrays` is NumPy or `jax.numpy`.
    """
    *trials, count, rows, columns = taps.shape
    half_turns = np.arange(count) * (subcarriers - 1) % (2 * subcarriers)
    centred = taps * np.exp(1j * np.pi * half_turns / subcarriers).reshape(*[1] * len(trials), -1, 1, 1)
    # Taps that lie a whole symbol apart turn alike on every subcarrier.
    padded = arrays.pad(centred, [(0, 0)] * len(trials) + [(0, -count % subcarriers), (0, 0), (0, 0)])
    return arrays.fft.fft(padded.reshape(*trials, -1, subcarriers, rows, columns).sum(-4), axis=-3)


def _filled_share(profile: np.ndarray) -> float:
    """The share of an axis that a power profile fills: 1 if it is flat, and n / length if it has n equal entries."""
    return float(profile.sum() ** 2 / (profile**2).sum() / len(profile))


def taps_warning(matrices: Complex[np.ndarray, "trial subcarrier row tx"], where: str) -> str | None:
    """A warning if what was read as subcarriers looks like delay taps.

    Taps have their power in a few entries, mostly early ones, and their transform is flat. With subcarriers it is the
    reverse.
    """
    count, served = matrices.shape[1], np.flatnonzero(matrices.any((1, 2, 3)))
    as_read, transformed = np.zeros(count), np.zeros(count)
    for here in sampled_trials(matrices, served):
        as_read += (np.abs(here) ** 2).sum((1, 2))
        transformed += (np.abs(np.fft.fft(here, axis=0)) ** 2).sum((1, 2))
    filled, flatness = _filled_share(as_read), _filled_share(transformed)
    # Few entries lean to one half by chance.
    lean = np.clip(2 / np.sqrt(len(served) * matrices[0].size), 0.2, 0.35)
    falls = as_read[: count // 2].sum() > (0.5 + lean) * as_read.sum() and filled < 0.9 * flatness
    has_peak = as_read.all() and filled < 0.25 * flatness
    # A narrow block of subcarriers has a peak too, but its transform is not flat.
    if count < 4 or flatness < 0.4 or not (falls or has_peak):
        return None
    return (
        f"The power in {where} gathers in a few entries of its subcarrier axis, as that of delay taps does. If it "
        "holds an impulse response, write tap in place of subcarrier in --axes."
    )
