"""The nearest columns that shifters and switches can make, where a column's common scale and phase are free."""

import math

import numpy as np
from jaxtyping import Float, Inexact


def flattened(analog: Inexact[np.ndarray, "*subcarrier antenna chain"]) -> Inexact[np.ndarray, "antenna chain"]:
    """Each column's principal direction over the subcarriers, as long as the column and in step with its mean."""
    if analog.ndim == 2 or (analog == analog[0]).all():
        return analog.reshape(-1, *analog.shape[-2:])[0]
    # The plain mean would cancel columns whose phase is arbitrary on each subcarrier, as an SVD's is.
    columns = analog.transpose(2, 1, 0)
    mix = np.linalg.eigh(columns.conj().swapaxes(1, 2) @ columns)[1][..., -1]
    mix = mix * np.exp(-1j * np.angle(mix.sum(1, keepdims=True)))
    return np.einsum("jnk,jk->nj", columns, mix) / math.sqrt(len(analog))


def grid_offset(columns: Inexact[np.ndarray, "antenna *rest"], bits: float) -> Float[np.ndarray, "*rest"]:
    """The common phase, within half a notch of zero, that brings each column nearest to the shifters' grid.

    As the offset grows through one notch, the entries change their nearest phase one at a time.
    All those cases are tried.
    """
    if bits == math.inf:
        return np.zeros(columns.shape[1:])
    notch = 2 * math.pi / 2**bits
    rests = np.angle(columns) % notch
    terms = np.take_along_axis(abs(columns) * np.exp(1j * rests), rests.argsort(0), 0)
    sums = terms.sum(0) + (np.exp(1j * notch) - 1) * terms.cumsum(0)
    best = np.take_along_axis(sums, abs(sums).argmax(0)[None], 0)[0]
    return (np.angle(best) + notch / 2) % notch - notch / 2


def nearest_phases(columns: Inexact[np.ndarray, "antenna chain"], bits: float) -> Float[np.ndarray, "antenna chain"]:
    """The shifters' phases, in [0, 2 pi)."""
    if bits == math.inf:
        phases = np.angle(columns) % (2 * math.pi)
        return np.where(phases < 2 * math.pi, phases, 0)
    notch = 2 * math.pi / 2**bits
    return np.round((np.angle(columns) - grid_offset(columns, bits)) / notch) % 2**bits * notch


def nearest_switches(columns: Inexact[np.ndarray, "antenna chain"]) -> Float[np.ndarray, "antenna chain"]:
    """Ones for the entries beyond the best threshold, along either sense of the column's principal phase."""
    along = (columns * np.exp(-0.5j * np.angle((columns**2).sum(0)))).real
    order = np.argsort(np.stack([-along, along]), axis=1)
    counts = np.arange(1, len(columns) + 1)[:, None]
    kept = abs(np.take_along_axis(columns[None], order, 1).cumsum(1)) ** 2 / counts
    sense, last = np.divmod(kept.reshape(-1, columns.shape[1]).argmax(0), len(columns))
    places = np.take_along_axis(order, sense[None, None], 0)[0].argsort(0)
    return ((places <= last) & (columns != 0)).astype(float)


def strongest_chains(analog: Inexact[np.ndarray, "*subcarrier antenna chain"]) -> Float[np.ndarray, "antenna chain"]:
    """A one in each row, for the chain that gives the antenna most power."""
    power = (abs(analog) ** 2).reshape(-1, *analog.shape[-2:]).sum(0)
    return np.eye(power.shape[1])[power.argmax(1)]
