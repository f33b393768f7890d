"""A scenario's channel source, loaded: the arrays that its trials are made from."""

import hashlib
from dataclasses import dataclass, field

import numpy as np

from jaxhbf.channel.channel import numerical_rank
from jaxhbf.io.channels import ChannelFile, read_channel, unit_mean_power
from jaxhbf.io.importers import holds_paths, read_paths
from jaxhbf.numerics.checks import InputError
from jaxhbf.study.scenario import ChannelSource

_FOR_PATHS = {"angles", "vertical", "decimal", "variable", "normalize"}
_FOR_DENSE = {"axes", "variable", "conjugate", "normalize", "estimate", "estimate_variable"}


@dataclass(frozen=True)
class Source:
    """`kind` is `random`, `paths` or `dense`. Each of `arrays` has the trials or the receivers first."""

    kind: str
    description: str = ""
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    fixed: dict[str, int] = field(default_factory=dict)
    """The settings that a dense file's shape decides."""
    carrier: float | None = None
    rank: int | None = None
    has_trials: bool = False
    receivers: np.ndarray | None = None

    @property
    def size(self) -> int:
        """The number of trials or receivers."""
        return len(next(iter(self.arrays.values()), ()))

    @property
    def power(self) -> float:
        """The mean power of one entry of the channel."""
        if self.kind == "paths":
            return float((np.abs(self.arrays["gain"]) ** 2).sum(1).mean())
        return float(
            np.mean([np.mean(np.abs(trial.astype(complex)) ** 2) for trial in self.arrays.get("channel", np.ones(1))])
        )

    def digest(self) -> str:
        """Changes with the content, and not with the file's name."""
        digest = hashlib.sha256(repr((self.kind, self.fixed, self.carrier)).encode())
        for name, values in sorted(self.arrays.items()):
            digest.update(name.encode())
            digest.update(np.ascontiguousarray(values).data)
        return digest.hexdigest()

    def rows(self, seed: int, trials: np.ndarray, users: int | None) -> np.ndarray:
        """Which rows of `arrays` the trials use. Receivers are drawn at random, as neighbours are alike."""
        if self.kind != "paths":
            return trials
        if users is None:
            return np.random.default_rng(seed).permutation(self.size)[trials]
        return np.array(
            [np.random.default_rng([seed, trial]).choice(self.size, users, replace=False) for trial in trials]
        )


def _only(source: ChannelSource, allowed: set[str], kind: str) -> None:
    if extra := set(source.model_dump(exclude_defaults=True)) - allowed - {"file"}:
        raise InputError(f"{min(extra)} does not apply to {kind}: leave it out.")


def _dense(source: ChannelSource, double: bool) -> Source:
    def read(file: object, variable: str | None) -> ChannelFile:
        return read_channel(
            str(file), source.axes, variable=variable, conjugate=source.conjugate, normalize=source.normalize
        )

    files = {"channel": read(source.file, source.variable)}
    if source.estimate or source.estimate_variable:
        files["estimate"] = read(source.estimate or source.file, source.estimate_variable)
    true, seen = files["channel"], files.get("estimate", files["channel"])
    if seen.matrices.shape != true.matrices.shape:
        raise InputError(f"The estimate must have the shape of the channel. {true.description} {seen.description}")
    for file in files.values():
        if not 1e-30 < np.abs(file.matrices).max() < 1e15:
            raise InputError(f"{file.description} Its entries are too large or too small to square: add --normalize.")
    _, subcarriers, rows, columns = true.matrices.shape
    fixed = {
        "subcarriers": subcarriers,
        "tx_antennas": columns,
        "users" if true.downlink else "rx_antennas": rows,
    }
    rank = None if true.downlink or double else max(numerical_rank(trial) for trial in seen.matrices)
    arrays = {name: file.matrices.astype(np.complex128 if double else np.complex64) for name, file in files.items()}
    description = " For the estimate: ".join(file.description for file in files.values())
    return Source("dense", description, arrays, fixed, rank=rank, has_trials=true.has_trials)


def load_source(source: ChannelSource, *, double: bool = False) -> Source:
    """Read the source's files, if it has any."""
    if source.file is None:
        _only(source, {"redraw_gains"}, "random paths, only to a channel file")
        return Source("random")
    if not holds_paths(source.file):
        _only(source, _FOR_DENSE, f"the arrays in {source.file}")
        return _dense(source, double)
    if source.axes:
        raise InputError(
            f"{source.file} is read as paths, which have no axes. Save an array as .mat, .npy or .npz, or "
            "leave out --axes."
        )
    _only(source, _FOR_PATHS, f"the paths in {source.file}")
    found = read_paths(
        source.file,
        variable=source.variable,
        angles=source.angles,
        vertical=source.vertical,
        decimal=source.decimal,
    )
    arrays, description = dict(found.fields), found.description
    if source.normalize:
        arrays["gain"] = unit_mean_power(arrays["gain"]) / np.sqrt(arrays["gain"].shape[1])
        description += " Each receiver's paths were scaled to unit total power."
    return Source("paths", description, arrays, carrier=found.carrier, receivers=found.receivers)
