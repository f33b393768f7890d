"""The nearest columns that delay lines can make.

A column's scale and phase are free on every subcarrier, so only the differences between its delays show.
"""

import math

import numpy as np
from jaxtyping import Complex, Float, Inexact, Int

from jaxhbf.hardware.feasibility.columns import grid_offset, nearest_phases

MOST_ALIASES = 256
"""Delays are looked for within this many symbol lengths of each other."""
BLOCK, MOST_BLOCKS = 2**18, 64
"""The search for the delays' range scores this many candidates at a time, at most this often."""

Frequencies = Float[np.ndarray, " subcarrier"]
Column = Inexact[np.ndarray, "subcarrier antenna"]


def host_response(
    delays: Float[np.ndarray, "*shape"], frequencies: Frequencies
) -> Complex[np.ndarray, "subcarrier *shape"]:
    """`exp(-j 2 pi f delay)`."""
    return np.exp(-2j * math.pi * np.multiply.outer(frequencies, delays))


def spacing_of(frequencies: Frequencies) -> float:
    """The subcarriers' spacing in Hz, or zero for one."""
    return float(frequencies[-1] - frequencies[0]) / max(len(frequencies) - 1, 1)


def _slopes(tones: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """The delay of each column of (subcarrier, line), up to a multiple of one over the spacing."""
    spacing, offsets = spacing_of(frequencies), frequencies - frequencies.mean()
    if not spacing:
        return np.zeros(tones.shape[1])
    coarse = -np.angle((tones[1:] * tones[:-1].conj()).sum(0)) / (2 * math.pi * spacing)
    rest = tones * host_response(coarse, offsets).conj()
    errors = np.angle(rest * rest.sum(0).conj()) * (rest != 0)
    return coarse - offsets @ errors / (2 * math.pi * offsets @ offsets)


def _place(slopes: np.ndarray, turns: np.ndarray, frequencies: np.ndarray, longest: float, bits: float) -> np.ndarray:
    """Delays in [0, longest] that tilt the band as `slopes` do, and turn the carrier by `turns` up to whole notches.

    A slope is known up to aliases, and in a narrow band only roughly. Some line has the shortest delay, so each
    candidate of each line is tried as the start of the range, and every line takes its best delay within that.
    """
    spacing, centre = abs(spacing_of(frequencies)), frequencies.mean()
    reach = min(int(longest * spacing + 0.51), MOST_ALIASES)
    wanted = slopes[:, None] + np.arange(-reach, reach + 1) / (spacing or 1)
    snaps = bits != math.inf and frequencies.min() > 0
    step, origin = (1 / (2**bits * centre), -turns[:, None] / (2 * math.pi * centre)) if snaps else (0.0, 0.0)

    def candidates(low: np.ndarray | float, high: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """Delays (..., line, candidate) within the bounds, and their mean squared errors of phase."""
        delays, aims, missed = np.clip(wanted, low, high), wanted, 0.0
        if snaps:
            below = origin + np.floor((delays - origin) / step) * step
            delays, aims = np.clip(np.concatenate([below, below + step], -1), low, high), np.tile(wanted, 2)
            missed = centre * ((delays - origin + step / 2) % step - step / 2)
        # The last term prefers short delays among equals.
        tilt = frequencies.var() * ((delays - aims) ** 2 + 1e-16 * delays**2)
        return delays, (2 * math.pi) ** 2 * (tilt + missed**2)

    def best(delays: np.ndarray, costs: np.ndarray) -> np.ndarray:
        return np.take_along_axis(delays, costs.argmin(-1)[..., None], -1)[..., 0]

    free, free_costs = candidates(-longest - step, longest + step)
    found = best(free, free_costs)
    if np.ptp(found) > longest:
        # The middle of the range is the best place for delays that are too long.
        starts = np.append((found.max() + found.min() - longest) / 2, np.unique(free[free <= step]))
        blocks, least = -(-len(starts) * free.size // BLOCK), math.inf
        for first in range(min(blocks, len(starts), MOST_BLOCKS)):
            low = starts[first::blocks, None, None]
            delays, costs = candidates(low, low + longest)
            totals = costs.min(-1).sum(-1)
            if totals.min() < least:
                found, least = best(delays, costs)[totals.argmin()], totals.min()
            if least <= free_costs.min(-1).sum() + 1e-10:
                break
    return np.minimum(found - found.min(), longest)


def nearest_tunable(
    column: Column, line_of: Int[np.ndarray, " antenna"], frequencies: Frequencies, longest: float, bits: float
) -> tuple[Float[np.ndarray, " antenna"], Float[np.ndarray, " line"]]:
    """One chain's phases and delays, where antenna n has a shifter behind the tunable delay `line_of[n]`."""
    members = (line_of[:, None] == np.arange(line_of.max() + 1)).astype(float)
    # A line's antennas share one tone over the subcarriers. Power iteration finds it, from near the middle of the band.
    strength = (abs(column) ** 2).sum(1) * np.hanning(len(column) + 2)[1:-1]
    tones = (column * column[strength.argmax()].conj()) @ members
    tones = (column * (column.conj() * tones[:, line_of]).sum(0)) @ members
    tones = np.exp(1j * np.angle(tones)) * (tones != 0)
    reference = ((abs(column) ** 2).sum(0) @ members).argmax()
    common = tones[:, reference, None].conj()
    slopes = _slopes(tones * common, frequencies)
    beam = (column * common * host_response(slopes, frequencies - frequencies.mean()).conj()[:, line_of]).sum(0)
    by_line = np.zeros((int(members.sum(0).max()), len(slopes)), complex)
    by_line[members.cumsum(0)[np.arange(len(beam)), line_of].astype(int) - 1, line_of] = beam
    turns = grid_offset(by_line, bits)
    delays = _place(slopes, turns - turns[reference], frequencies, longest, bits)
    undone = column * host_response(delays - delays[reference], frequencies).conj()[:, line_of]
    return nearest_phases((undone * common).sum(0)[:, None], bits)[:, 0], delays


def nearest_fixed(
    column: Column, delays: Float[np.ndarray, " delay"], frequencies: Frequencies
) -> Int[np.ndarray, " antenna"]:
    """Which of the evenly spaced `delays` each antenna of one chain takes. The strongest antenna tries them all."""
    count, reference = len(delays), column[:, (abs(column) ** 2).sum(0).argmax(), None]
    differences = host_response(np.concatenate([-delays[:0:-1], delays]), frequencies)
    scores = np.real((column * reference.conj()).T @ differences.conj())
    # Every run of `count` differences holds the middle one, so its best is that of a part on either side.
    before = np.maximum.accumulate(scores[:, count - 1 :: -1], 1)[:, ::-1]
    after = np.maximum.accumulate(scores[:, count - 1 :], 1)
    first = np.maximum(before, after).sum(0).argmax()
    return scores[:, first : first + count].argmax(1)
