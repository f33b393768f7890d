"""Dense channels from users' files."""

import os
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jaxhbf.channel.arrays import AntennaArray
from jaxhbf.channel.band import Band
from jaxhbf.channel.channel import Channel, dense_channel
from jaxhbf.io.variables import Variable, pick_variable
from jaxhbf.numerics.checks import InputError, count

AXES = ("rx", "tx", "user", "subcarrier", "trial", "reim")


@dataclass(frozen=True)
class ChannelFile:
    """What `read_channel` found.

    Attributes:
        matrices: (trial, subcarrier, rx or user, tx), for `y = H x + n`.
        downlink: Whether the file has a `user` axis.
        has_trials: Whether it has a `trial` axis.
        description: How the file was read, in words.
    """

    matrices: np.ndarray
    downlink: bool
    has_trials: bool
    description: str

    def channel(
        self,
        trial: int = 0,
        *,
        band: Band | None = None,
        tx: AntennaArray | None = None,
        rx: AntennaArray | None = None,
    ) -> Channel:
        """One trial, as a link or as a downlink. The other arguments are those of `dense_channel`."""
        if (trial := count("trial", trial, 0)) >= len(self.matrices):
            raise InputError(f"There is no trial {trial}: use 0 to {len(self.matrices) - 1}.")
        return dense_channel(self.matrices[trial], band, tx, rx, downlink=self.downlink)


def _checked_axes(variable: Variable, axes: str | Sequence[str] | None) -> dict[str, int]:
    """Each named axis with its length, in the file's order."""
    where, choices = f"{variable.path}: {variable}", ", ".join(AXES)
    if not axes:
        raise InputError(
            f"{where} could be laid out in several ways. Name its axes in order with --axes, from: {choices}."
        )
    names = [name.strip().lower() for name in (axes.replace(",", " ").split() if isinstance(axes, str) else axes)]
    for name in names:
        if name not in AXES:
            raise InputError(f"--axes: there is no axis {name!r}. Use: {choices}.")
        if names.count(name) > 1:
            raise InputError(f"--axes names {name!r} twice: name each axis once.")
    if "tx" not in names:
        raise InputError("--axes must include tx, the transmit antennas.")
    shape = variable.shape
    if variable.matlab:
        # MATLAB drops trailing axes of length one, and gives a vector a second axis.
        shape += (1,) * (len(names) - len(shape))
        if len(names) == 1 and len(shape) == 2 and 1 in shape:
            shape = (max(shape),)
    if len(shape) != len(names):
        raise InputError(f"{where} has {len(shape)} axes, but --axes names {len(names)}: name each of them, in order.")
    sizes = dict(zip(names, shape, strict=True))
    if "user" in sizes and sizes.get("rx", 1) > 1:
        raise InputError(f"{where}: users have one antenna each, but rx has length {sizes['rx']}. Check --axes.")
    if sizes.get("reim", 2) != 2:
        raise InputError(f"{where}: the reim axis must have length 2, not {sizes['reim']}. Check the order of --axes.")
    if 0 in shape:
        raise InputError(f"{where} has no entries: choose another array with --variable.")
    return sizes


def unit_mean_power(trials: np.ndarray) -> np.ndarray:
    """Each trial scaled to a mean power of one per entry. A trial of zeros stays."""
    rest = tuple(range(1, trials.ndim))
    peak = np.abs(trials).max(rest, keepdims=True)
    trials = trials / np.where(peak > 0, peak, 1)
    return trials / np.sqrt(np.where(peak > 0, (np.abs(trials) ** 2).mean(rest, keepdims=True), 1))


def read_channel(
    path: str | os.PathLike,
    axes: str | Sequence[str] | None,
    *,
    variable: str | None = None,
    conjugate: bool = False,
    normalize: bool = False,
) -> ChannelFile:
    """Read a channel from a `.mat`, `.npy` or `.npz` file.

    Args:
        path: The file.
        axes: Its axes in order, from `rx`, `tx`, `user`, `subcarrier`, `trial` and `reim`. A missing
            `rx`, `subcarrier` or `trial` has length one.
        variable: The array, if there are several: `H`, `H{2}` or `data.H`. `H{:}` stacks a cell's
            arrays along one more axis, the last.
        conjugate: The file stores h of `y = h^H x`.
        normalize: Scale each trial to unit mean power per entry.
    """
    found = pick_variable(path, variable)
    sizes = _checked_axes(found, axes)
    data, where = found.load().reshape(tuple(sizes.values())), f"{path}: {found}"
    if bad := data.size - np.count_nonzero(np.isfinite(data)):
        raise InputError(
            f"{where} has {bad} NaN or infinite entries: replace them, with zeros where there is no signal."
        )
    if not data.any():
        raise InputError(f"{where} is all zeros: choose another array with --variable, or check how it was made.")
    if "reim" in sizes and np.iscomplexobj(data):
        raise InputError(f"{where} is already complex: take reim out of --axes.")
    order = ("reim", "trial", "subcarrier", "user", "rx", "tx")
    data = data.transpose([list(sizes).index(name) for name in order if name in sizes])
    data = data.reshape(*(sizes.get(name, 1) for name in order[:3]), -1, sizes["tx"])
    matrices = data[0] + 1j * data[1] if "reim" in sizes else data[0] + 0j
    matrices = matrices.conj() if conjugate else matrices
    read_as = ", ".join(f"{name} {size}" for name, size in sizes.items())
    notes = ["conjugated"] * conjugate + ["each trial scaled to unit mean power"] * normalize
    notes += ["it is real, with no imaginary part"] * (not matrices.imag.any())
    description = "; ".join([f"Read {found.name} from {path} as {read_as}", *notes]) + "."
    return ChannelFile(
        unit_mean_power(matrices) if normalize else matrices, "user" in sizes, "trial" in sizes, description
    )
