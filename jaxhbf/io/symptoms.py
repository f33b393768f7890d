"""Signs in a channel's numbers that it is not stored as it was read."""

from collections.abc import Iterator

import numpy as np
import scipy.special
from jaxtyping import Bool, Complex, Float, Int

Matrices = Complex[np.ndarray, "trial subcarrier row tx"]

LEAST_JUMP = 1.2
"""A jump is at least this many times every other step between neighbouring subcarriers."""
FALSE_ALARM = 1e-3
"""The chance that a step stands out as far as a jump must, if all the steps are alike and Gaussian."""
SAMPLED_TRIALS = 64


def empty_subcarriers(matrices: Matrices) -> Bool[np.ndarray, " subcarrier"]:
    """Which subcarriers are all zeros in every trial, as guard and DC subcarriers are."""
    return ~np.asarray(matrices.any((0, 2, 3)))


def is_mostly_empty(matrices: Matrices) -> bool:
    """Whether, in some trial, most subcarriers are more than 40 dB below the strongest."""
    peaks = np.abs(matrices).max((2, 3))
    return bool((np.median(peaks, 1) < 0.01 * peaks.max(1)).any())


def offset_warning(matrices: Matrices, where: str) -> str | None:
    """A warning if the numbers gather around 0.5, as in data for CSI feedback."""
    parts = [np.real(matrices), np.imag(matrices)] if np.imag(matrices).any() else [np.real(matrices)]
    for part in parts:
        if abs(part.mean(dtype=float) - 0.5) > 0.02 or not 0 < part.std(dtype=float) < 0.2:
            return None
    return (
        f"The numbers in {where} gather around 0.5, which looks like an offset added for a neural network. Data for "
        "CSI feedback (CsiNet, COST 2100) has it, and is in the angle and delay domain, so its rate means nothing. "
        "Subtract 0.5 from the real and imaginary parts, transform back to antennas and subcarriers, and save that."
    )


def sampled_trials(
    matrices: Matrices, served: Int[np.ndarray, " served"]
) -> Iterator[Complex[np.ndarray, "subcarrier row tx"]]:
    """At most `SAMPLED_TRIALS` of the trials `served`, evenly spaced, each in double precision with a peak of one."""
    for trial in served[:: -(-len(served) // SAMPLED_TRIALS)]:
        yield matrices[trial].astype(complex) / np.abs(matrices[trial]).max()


def _steps(matrices: Matrices) -> Float[np.ndarray, " subcarrier"]:
    """The distance from each subcarrier to the next, and from the last to the first. Each trial counts alike.

    Each row may turn by a phase, `min |a - exp(j phi) b|`, so that a long common delay hides nothing.
    """
    served = np.flatnonzero(matrices.any((1, 2, 3)))
    squares = np.zeros(matrices.shape[1])
    for here in sampled_trials(matrices, served):
        power = (np.abs(here) ** 2).sum((1, 2))
        overlap = np.abs((here.conj() * np.roll(here, -1, 0)).sum(2)).sum(1)
        squares += (power + np.roll(power, -1) - 2 * overlap) / power.mean()
    return np.sqrt(np.maximum(squares, 1e-10))  # Anything less is rounding.


def _band_edges_meet(matrices: Matrices, seam: int) -> bool:
    """Whether the band's two edges seem to meet just before the subcarrier `seam`, and not at the array's ends."""
    count, occupied = matrices.shape[1], np.flatnonzero(~empty_subcarriers(matrices))
    before = int(np.searchsorted(occupied, seam)) - 1
    if len(occupied) < 4 or not 0 <= before < len(occupied) - 1:
        return False
    gaps = np.diff(occupied, append=occupied[0] + count)
    if gaps[before] > gaps[-1] > 1:  # The guards are in the middle, and the narrower DC null is at the ends.
        return True
    if gaps[-1] > gaps[before] + 1:  # The guards are at the ends.
        return False
    gaps[before] = min(gaps[before], gaps[-1])
    steps = _steps(matrices[:, occupied]) / gaps
    jump, others = steps[before], np.delete(steps, before)
    # Student's prediction interval, as few subcarriers of a random channel often have one large step by chance.
    margin = scipy.special.stdtrit(len(others) - 1, 1 - FALSE_ALARM) * np.sqrt(1 + 1 / len(others))
    return bool(jump > LEAST_JUMP * others.max() and jump > others.mean() + margin * others.std(ddof=1))


def order_warning(matrices: Matrices, where: str, *, read_as_fft: bool) -> str | None:
    """A warning if the channel, as it was read, jumps in the middle of the band."""
    count = matrices.shape[1]
    if not _band_edges_meet(matrices, count // 2 if read_as_fft else (count + 1) // 2):
        return None
    if read_as_fft:
        return (
            f"Read in FFT order, the channel in {where} jumps in the middle of the band. If its subcarriers already "
            "rise in frequency, leave out --subcarrier-order fft."
        )
    return (
        f"The channel in {where} jumps in the middle of the band, as it does when subcarriers are stored in FFT order. "
        "If the file starts at the carrier, add --subcarrier-order fft: without it, each subcarrier gets the wrong "
        "frequency."
    )
