"""Dense channels from users' files."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import psutil

import jaxhbf as hbf
from jaxhbf.io.axes import arranged, arranged_delays, checked_layout
from jaxhbf.io.companions import companion, sample_files, twin_doubt
from jaxhbf.io.foreign import refuse_foreign_folder
from jaxhbf.io.quantities import amplitude, quantity, show
from jaxhbf.io.variables import MOST_ENTRIES, Variable, pick_variable
from jaxhbf.numerics.errors import InputError, whole


@dataclass(frozen=True)
class ChannelFile:
    """What `read_channel` found.

    Attributes:
        matrices: (trial, subcarrier, row, tx), for `y = H x + n`. The rows are the receive antennas, user by user.
        downlink: Whether the file has a `user` axis.
        has_trials: Whether it has a `trial` axis, or is a folder.
        description: How the file was read, in words.
        users: The number of users if they have arrays, that is an `rx` axis longer than one; otherwise `None`.
    """

    matrices: np.ndarray
    downlink: bool
    has_trials: bool
    description: str
    users: int | None = None

    def channel(
        self,
        trial: int = 0,
        *,
        band: "hbf.Band | None" = None,
        tx: "hbf.AntennaArray | None" = None,
        rx: "hbf.AntennaArray | None" = None,
    ) -> "hbf.Channel":
        """One trial, as a link or as a downlink. The other arguments are those of `dense_channel`."""
        if (trial := whole("trial", trial, 0)) >= len(self.matrices):
            raise InputError(f"There is no trial {trial}: use 0 to {len(self.matrices) - 1}.")
        return hbf.dense_channel(self.matrices[trial], band, tx, rx, downlink=self.downlink, users=self.users)


@dataclass(frozen=True)
class StoredChannel:
    """A file's matrices, (trial, subcarrier or path, row, tx). `delays`, for paths, broadcasts to them.

    `users` is that of `ChannelFile`.
    """

    matrices: np.ndarray
    delays: np.ndarray | None
    names: tuple[str, ...]
    description: str
    doubts: tuple[str, ...]
    users: int | None = None

    @property
    def has_trials(self) -> bool:
        """Whether the trials were named, even if there is only one."""
        return "trial" in self.names


def unit_mean_power(trials: np.ndarray) -> np.ndarray:
    """Each trial scaled to a mean power of one per entry. A trial of zeros stays."""
    rest = tuple(range(1, trials.ndim))
    peak = np.abs(trials).max(rest, keepdims=True)
    trials = trials / np.where(peak > 0, peak, 1)
    return trials / np.sqrt(np.where(peak > 0, (np.abs(trials) ** 2).mean(rest, keepdims=True), 1))


def _finite(found: Variable) -> np.ndarray:
    data = found.load()
    if bad := data.size - np.count_nonzero(np.isfinite(data)):
        raise InputError(
            f"{found.path}: {found} has {bad} NaN or infinite entries: replace them, with zeros where there is "
            "no signal."
        )
    return data


def _with_imaginary(found: Variable, data: np.ndarray, name: str) -> np.ndarray:
    other = companion(found, name, "--imaginary")
    part, same = _finite(other), (other.path, other.name) == (found.path, found.name)
    if same or other.shape != found.shape or np.iscomplexobj(data) or np.iscomplexobj(part):
        raise InputError(
            f"{found.path}: {found} and {other} are not two real arrays of one shape. Check --variable and --imaginary."
        )
    return data + 1j * part


def _checked_delays(delays: np.ndarray, matrices: np.ndarray, where: str) -> np.ndarray:
    """Tools pad with NaN or -1 where a path's matrix is zero."""
    shared = tuple(axis for axis in (2, 3) if delays.shape[axis] == 1)
    delays = np.where(matrices.any(shared, keepdims=True), delays, 0)
    if not (np.abs(delays) < 1).all():
        raise InputError(f"{where} has the delay {np.abs(delays).max():g} for a path with a gain: store it in seconds.")
    return delays


def _one_file(
    found: Variable, axes: str | Sequence[str] | None, imaginary: str | None, path_delays: str | None
) -> StoredChannel:
    layout, where = checked_layout(found, axes), f"{found.path}: {found}"
    names, shape = zip(*layout, strict=True)
    if ("path" in names) != (path_delays is not None):
        raise InputError("A path axis in --axes and --path-delays, the array of its delays in seconds, go together.")
    data = _finite(found) if imaginary is None else _with_imaginary(found, _finite(found), imaginary)
    if "reim" in names and np.iscomplexobj(data):
        raise InputError(f"{where} is already complex: take reim out of --axes.")
    data = arranged(data.reshape(shape), names)
    matrices = data[0] + 1j * data[1] if "reim" in names else data[0] + 0j
    read_as = ", ".join(f"{name} {size}" for name, size in layout if name != "_")
    delays = None
    if path_delays is not None:
        stored = companion(found, path_delays, "--path-delays")
        delays = _checked_delays(arranged_delays(stored, layout), matrices, f"{stored.path}: {stored}")
        read_as += f"; with the delays {path_delays}"
    sizes = dict(layout)
    return StoredChannel(matrices, delays, names, read_as, (), sizes.get("user") if sizes.get("rx", 1) > 1 else None)


def _joined(files: list[Path], parts: list[StoredChannel]) -> StoredChannel:
    """A folder's files as trials. Those with fewer paths are padded."""
    first, most = parts[0], max(part.matrices.shape[1] for part in parts)
    same = slice(1 if first.delays is None else 2, None)
    for file, part in zip(files, parts, strict=True):
        if part.matrices.shape[same] != first.matrices.shape[same] or part.users != first.users:
            raise InputError(
                f"{file} has {part.description}, and {files[0].name} has {first.description}. A folder's files must "
                "be alike: move the others out."
            )

    def join(arrays: list) -> np.ndarray:
        ends = np.broadcast_shapes(*(array.shape[2:] for array in arrays))
        full = (np.broadcast_to(array, (*array.shape[:2], *ends)) for array in arrays)
        return np.concatenate([np.pad(array, [(0, 0), (0, most - array.shape[1]), (0, 0), (0, 0)]) for array in full])

    delays = None if first.delays is None else join([part.delays for part in parts])
    return replace(
        first, matrices=join([part.matrices for part in parts]), delays=delays, names=("trial", *first.names)
    )


def _require_room(entries: int, what: str) -> None:
    if entries > (most := min(MOST_ENTRIES, psutil.virtual_memory().total // 64)):
        raise InputError(f"{what} has {entries:,} entries, and the limit here is {most:,}: split it by trials.")


def _zeros_in_words(matrices: np.ndarray, downlink: bool, arrays: int | None) -> list[str]:
    silent = np.asarray(~matrices.any((1, 3)))
    if arrays is not None:
        silent = np.asarray(silent.reshape(len(silent), arrays, -1).all(2))
    blocked = np.asarray(silent.all(1))
    notes = [f"{blocked.sum()} of its {len(blocked)} trials are all zeros (blocked), and count in the mean with rate 0"]
    notes *= bool(blocked.any())
    if downlink and (users := silent[~blocked]).any():
        notes.append(f"{users.sum()} of the {users.size} users in its served trials are all zeros, and get rate 0")
    return notes


def stored_channel(
    path: str | os.PathLike,
    axes: str | Sequence[str] | None,
    *,
    variable: str | None = None,
    conjugate: bool = False,
    normalize: bool = False,
    imaginary: str | None = None,
    path_delays: str | None = None,
) -> StoredChannel:
    """As `read_channel`, but matrices per path are not yet put on a band, and warnings are returned."""
    files, doubt, source = [path := Path(path)], None, str(path)
    if path.is_dir():
        refuse_foreign_folder(path)
        files, doubt = sample_files(path)
        source = f"the {len(files)} files of {path} ({files[0].name} to {files[-1].name}), each"
    found = pick_variable(files[0], variable)
    if path.is_dir():
        _require_room(len(files) * int(np.prod(found.shape)), str(path))
    parts = [_one_file(found, axes, imaginary, path_delays)]
    parts += [_one_file(pick_variable(file, variable), axes, imaginary, path_delays) for file in files[1:]]
    stored = _joined(files, parts) if path.is_dir() else parts[0]
    matrices, doubts = stored.matrices.conj() if conjugate else stored.matrices, [doubt]
    if not matrices.any():
        raise InputError(
            f"{path}: {found} is all zeros: choose another array with --variable, or check how it was made."
        )
    notes = ["conjugated"] * conjugate + ["each trial scaled to unit mean power"] * normalize
    if not np.imag(matrices).any():
        notes.append("it is real, with no imaginary part")
        doubts.append(None if imaginary else twin_doubt(found, beside=not path.is_dir()))
    if stored.delays is not None and (longest := np.abs(stored.delays).max()) > 1e-3:
        doubts.append(f"The longest delay in {path_delays} is {show(longest, 's')}. Delays are read as seconds.")
    name = found.name + (f" + j {imaginary}" if imaginary else "")
    notes = [f"Read {name} from {source} as {stored.description}", *notes]
    return replace(
        stored,
        matrices=unit_mean_power(matrices) if normalize else matrices,
        description="; ".join(notes + _zeros_in_words(matrices, "user" in stored.names, stored.users)) + ".",
        doubts=tuple(filter(None, doubts)),
    )


def _on_band(paths: np.ndarray, delays: np.ndarray, bandwidth: float, subcarriers: int) -> np.ndarray:
    """`H_k = sum_l a_l exp(-j 2 pi (f_k - fc) tau_l)`."""
    if not 0 <= bandwidth < np.inf:
        raise InputError(f"The bandwidth must be finite and not negative, not {bandwidth}.")
    _require_room(paths[:, 0].size * subcarriers, f"On {subcarriers} subcarriers, the channel")
    offsets = (np.arange(subcarriers) - (subcarriers - 1) / 2) * bandwidth / subcarriers
    return np.stack([(paths * np.exp(-2j * np.pi * offset * delays)).sum(1) for offset in offsets], 1)


def read_channel(
    path: str | os.PathLike,
    axes: str | Sequence[str] | None,
    *,
    variable: str | None = None,
    conjugate: bool = False,
    normalize: bool = False,
    imaginary: str | None = None,
    path_delays: str | None = None,
    bandwidth: float | str | None = None,
    subcarriers: int | None = None,
    gain: float | str = 0.0,
) -> ChannelFile:
    """Read a channel from a `.mat`, `.npy`, `.npz` or HDF5 file, or from a folder with one trial a file.

    Args:
        path: The file, or the folder, whose files are taken in natural order (2 before 10).
        axes: One file's axes in order, from `rx`, `tx`, `user`, `subcarrier`, `trial`, `path`, `reim`, and `_`
            for one of length one. A missing `rx`, `subcarrier` or `trial` has length one. Several `trial`
            axes are flattened in C order. With both `user` and `rx`, the users have arrays.
        variable: The array, if there are several: `H`, `H{2}`, `data.H` or `group/H`. `H{:}` stacks a cell's
            arrays along one more axis, the last.
        conjugate: The file stores h of `y = h^H x`.
        normalize: Scale each trial to unit mean power per entry.
        imaginary: The array, or the file, that holds the imaginary part.
        path_delays: With a `path` axis, the array or file of the delays in seconds. It has the `path` and
            `trial` axes in the channel's order, or all of the channel's axes.
        bandwidth: With a `path` axis, in Hz.
        subcarriers: With a `path` axis, their number.
        gain: Scales the power, in dB, after `normalize`.
    """
    if {bandwidth is None, subcarriers is None} != {path_delays is None}:
        raise InputError("path_delays, bandwidth and subcarriers go together: give all three, or none.")
    scale = amplitude(gain)
    options = {"variable": variable, "imaginary": imaginary, "path_delays": path_delays}
    stored = stored_channel(path, axes, conjugate=conjugate, normalize=normalize, **options)
    for doubt in stored.doubts:
        warnings.warn(doubt, stacklevel=2)
    matrices = stored.matrices
    if stored.delays is not None:
        matrices = _on_band(matrices, stored.delays, quantity(bandwidth, "Hz"), whole("subcarriers", subcarriers))
        matrices = unit_mean_power(matrices) if normalize else matrices
    return ChannelFile(
        matrices * scale if gain else matrices,
        "user" in stored.names,
        stored.has_trials,
        stored.description,
        stored.users,
    )
