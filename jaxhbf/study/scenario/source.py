"""A scenario's channel source, loaded: the arrays that its trials are made from."""

import hashlib
import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from jaxhbf.channel.channel import numerical_rank
from jaxhbf.channel.models.paper import Paper
from jaxhbf.io.exports import Exported, exported_settings
from jaxhbf.io.importers import PATH_OPTIONS, find_paths, holds_paths
from jaxhbf.io.order import Order, OrderKeys, recorded_order
from jaxhbf.io.stored import StoredChannel, stored_channel, unit_mean_power
from jaxhbf.io.symptoms import empty_subcarriers, is_mostly_empty
from jaxhbf.numerics.errors import InputError
from jaxhbf.study.scenario.channel_source import ChannelSource
from jaxhbf.study.scenario.parts import Part, load_part
from jaxhbf.study.scenario.program import Program
from jaxhbf.study.scenario.tables import Scenario, part_name

_FOR_DENSE = {
    *("axes", "variable", "conjugate", "normalize", "imaginary", "path_delays"),
    *("estimate", "estimate_variable", "estimate_imaginary"),
    *("subcarrier_order", "tx_order", "rx_order"),
}


@dataclass(frozen=True)
class Source:
    """`kind` is `random` or `drawn` for a `model` in JAX or in plain code, or `paths` or `dense` for a file.

    Each of `arrays` has the trials or the receivers first.

    A dense source with a `delay` has a matrix per path, and one with `taps` per tap. Each trial puts them on its band.
    """

    kind: str
    description: str = ""
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    fixed: dict[str, int] = field(default_factory=dict)
    """The settings that a dense file's shape decides."""
    carrier: float | None = None
    rank: int | None = None
    has_trials: bool = False
    receivers: np.ndarray | None = None
    doubts: tuple[str, ...] = ()
    """What may have been misread."""
    normalized: bool = False
    model: Part | None = None
    defaults: dict[str, float] = field(default_factory=dict)
    """The settings that a file records."""
    order: Order = field(default_factory=Order)
    """The file's order of antennas and subcarriers, which saved designs have too. `arrays` are in jaxhbf's."""
    order_warning: str | None = None
    """For the schemes that use the frequencies, if the subcarriers seem to be in another order."""
    empty_subcarriers: int = 0
    """The number that are all zeros in every trial."""
    picked: np.ndarray | None = None
    """Each trial's rows of `arrays`, where the user has chosen them."""
    designs: list[dict[str, np.ndarray]] | None = None
    """Each trial's matrices, where a design that was made elsewhere is scored."""

    whole: str | None = None
    """The digest of the whole file, if this is a split of it."""
    taps: bool = False
    user_gains: tuple[float, ...] | None = None
    """Those that an exported channel already holds."""
    no_squint: bool = False
    """Whether an exported channel was made without squint."""
    sparse_band: bool = False
    """Whether most subcarriers of some trial are empty."""
    former_digest: str | None = None
    """That of release 0.3, if it was another: it normalised an estimate by its own power."""

    @property
    def in_delay_domain(self) -> bool:
        """Whether a dense source has a matrix for each path or tap."""
        return self.kind == "dense" and (self.taps or "delay" in self.arrays)

    @property
    def size(self) -> int:
        """The number of trials or receivers."""
        return len(next(iter(self.arrays.values()), ()))

    @property
    def served(self) -> np.ndarray:
        """Which trials or receivers have a channel that is not all zeros."""
        if self.kind != "dense":
            return np.ones(self.size, bool)
        return np.asarray(self.arrays["channel"].any((1, 2, 3)))

    @property
    def power(self) -> float:
        """The mean power of one entry of the channel, over the served trials. Paths add in power."""
        if not self.arrays or self.normalized:
            return 1.0
        if self.kind == "paths":
            return float((np.abs(self.arrays["gain"]) ** 2).sum(1).mean())
        total = sum(np.mean(np.abs(trial.astype(complex)) ** 2) for trial in self.arrays["channel"])
        return float(total / self.served.sum() * (self.arrays["channel"].shape[1] if self.in_delay_domain else 1))

    @property
    def occupied_share(self) -> float:
        """The share of the subcarriers that are not empty. The others have rate 0, so a rate over this is theirs."""
        return 1 - self.empty_subcarriers / self.fixed.get("subcarriers", 1)

    def digest(self) -> str:
        """Changes with the content, and not with the file's name."""
        digest = hashlib.sha256(repr((self.kind, self.fixed, self.carrier)).encode())
        if self.normalized and self.in_delay_domain:
            digest.update(b"normalized on the band")
        if self.taps:
            digest.update(b"taps")
        for name, values in sorted(self.arrays.items()):
            digest.update(name.encode())
            digest.update(np.ascontiguousarray(values).data)
        return digest.hexdigest()

    def rows(self, seed: int, trials: np.ndarray, users: int | None) -> np.ndarray:
        """Which rows of `arrays` the trials use. Receivers are drawn at random, as neighbours are alike."""
        if self.picked is not None:
            return self.picked[trials]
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


def _order_keys(source: ChannelSource, scenario: Scenario, recorded: dict[str, float]) -> OrderKeys:
    """A file is stored in one order, so a swept number of rows says nothing of it."""
    values = {name: (value,) for name, value in recorded.items()} | scenario.settings
    rows = {name: int(values[name][0]) for name in ("tx_rows", "rx_rows") if len(values.get(name, ())) == 1}
    return OrderKeys(source.subcarrier_order, source.tx_order, source.rx_order, **rows)


def _read_files(source: ChannelSource, order: OrderKeys) -> dict[str, StoredChannel]:
    """The `channel`, and any `estimate`. That is not normalised, as it must keep its scale beside the channel."""

    def read(file: object, **how: Any) -> StoredChannel:
        return stored_channel(str(file), source.axes, conjugate=source.conjugate, path_delays=source.path_delays, **how)

    true = read(
        source.file, variable=source.variable, imaginary=source.imaginary, order=order, normalize=source.normalize
    )
    if not (source.estimate or source.estimate_variable):
        if source.estimate_imaginary:
            raise InputError("estimate_imaginary needs the estimate's real part: give estimate or estimate_variable.")
        return {"channel": true}
    alike = source.estimate_variable is not None and source.estimate_variable == source.variable
    imaginary = source.estimate_imaginary or (source.imaginary if alike else None)
    seen = read(
        source.estimate or source.file, variable=source.estimate_variable, imaginary=imaginary, order=true.order
    )
    if seen.matrices.shape != true.matrices.shape:
        raise InputError(f"The estimate must have the shape of the channel. {true.description} {seen.description}")
    return {"channel": true, "estimate": seen}


def _dense(source: ChannelSource, scenario: Scenario, recorded: dict[str, float]) -> Source:
    files, double = _read_files(source, _order_keys(source, scenario, recorded)), scenario.double
    true, seen = files["channel"], files.get("estimate", files["channel"])
    matrices = {name: file.matrices for name, file in files.items()}
    if scaled_alike := "estimate" in files and true.amplitudes is not None:
        matrices["estimate"] = seen.matrices / true.amplitudes
    for name, file in files.items():
        if not 1e-30 < np.abs(matrices[name]).max() < 1e15:
            remedy = "save it on the channel's scale" if source.normalize else "add --normalize"
            raise InputError(f"{file.description} Its entries are too large or too small to square: {remedy}.")
    _, subcarriers, rows, columns = true.matrices.shape
    downlink, precision = "user" in true.names, np.complex128 if double else np.complex64
    fixed = {"subcarriers": subcarriers} if true.on_band else {}
    fixed |= {"tx_antennas": columns, "users" if downlink else "rx_antennas": true.users or rows}
    fixed |= {"user_antennas": rows // true.users} if true.users else {}
    rank = None if downlink or double or not true.on_band else max(numerical_rank(trial) for trial in seen.matrices)
    arrays: dict[str, np.ndarray] = {name: one.astype(precision) for name, one in matrices.items()}
    for name, file in zip(("delay", "estimate_delay"), files.values(), strict=False):
        if file.delays is not None:
            arrays[name] = file.delays.astype(np.float64 if double else np.float32)
    doubts = [*true.doubts]
    doubts += [doubt.replace("--imaginary", "--estimate-imaginary") for doubt in seen.doubts if doubt not in doubts]
    found = Source("dense", "", arrays, fixed, rank=rank, has_trials=true.has_trials, normalized=source.normalize)
    found = replace(found, taps="tap" in true.names)
    # A scaling that the file's maker applied, such as by the number of subcarriers, shows only in this figure.
    level = (
        "" if source.normalize else f" Its mean path gain is {10 * math.log10(found.power):.1f} dB per antenna pair."
    )
    description = true.description + level + (f" For the estimate: {seen.description}" if seen is not true else "")
    if scaled_alike:
        description += " It is scaled by the same factors as the channel."
        former = replace(found, arrays=arrays | {"estimate": unit_mean_power(seen.matrices).astype(precision)})
        found = replace(found, former_digest=former.digest())
    return replace(
        found,
        description=description,
        doubts=tuple(doubts),
        defaults=recorded,
        order=true.order,
        order_warning=true.order_warning(source.file),
        empty_subcarriers=int(empty_subcarriers(true.matrices).sum()) if true.on_band else 0,
        sparse_band=true.on_band and is_mostly_empty(seen.matrices),
    )


def _exported(scenario: Scenario, exported: Exported) -> Source:
    """A file that jaxhbf wrote. The flags that made it may be given again, and must not act twice."""
    source, asked, held = scenario.channel, scenario.user_gains, exported.user_gains
    assert source.file is not None
    given, own_order = source.model_dump(exclude_defaults=True), recorded_order(source.file)
    normalize = source.normalize and not exported.normalized
    # Normalising takes a gain away again, so that is then no longer in the matrices.
    settings = {name: one for name, one in exported.settings.items() if not (name == "gain" and normalize)}
    reading = exported.reading | own_order | given | {"normalize": normalize}
    found = _dense(source.model_copy(update=reading), scenario, settings)
    doubts = [
        f"{source.file} was written by jaxhbf, which has applied any --{name.replace('_', '-')} already. That flag now "
        "changes the channels again: leave it out, unless that is meant."
        for name in ("conjugate", "subcarrier_order", "tx_order", "rx_order")
        if name in given and name not in own_order
    ]
    if asked and held is None:
        doubts.append(
            f"{source.file} is from an earlier jaxhbf, which did not record --user-gains. If it was exported with "
            "them, they are now applied twice: leave them out."
        )
    found = replace(found, doubts=(*found.doubts, *doubts), no_squint=exported.no_squint)
    if not (held and any(held)):
        return found
    if asked not in (None, held):
        raise InputError(
            f"These channels were exported with user_gains = {', '.join(f'{gain:g}' for gain in held)} dB, which they "
            "hold: leave them out."
        )
    return replace(found, user_gains=held)


def _modelled(scenario: Scenario) -> Source:
    model, name = load_part("model", scenario.model or "paper"), part_name(scenario.model or "paper")
    _only(scenario.channel, {"redraw_gains"} & set(model.fields), f"the {name} model")
    if model.kind is Paper:
        return Source("random", model=model)
    same = " On a link with no distance_spread or yaw_spread, it is the same in every trial." * getattr(
        model.kind, "fixed_link", False
    )
    return Source("drawn" if model.kind is Program else "random", f"The {name} model.{same}", model=model)


def load_source(scenario: Scenario) -> Source:
    """Read the scenario's channel files, if it has any."""
    source = scenario.channel
    if source.file is None:
        return _modelled(scenario)
    if scenario.model is not None:
        raise InputError("Channels come from a model or from a file: leave out one of them.")
    if not holds_paths(source.file):
        _only(source, _FOR_DENSE, f"the arrays in {source.file}")
        exported = exported_settings(source.file, source.variable, source.axes)
        return _dense(source, scenario, {}) if exported is None else _exported(scenario, exported)
    if source.axes:
        raise InputError(
            f"{source.file} is read as paths, which have no axes. Save an array as .mat, .npy or .npz, or "
            "leave out --axes."
        )
    _only(source, set(PATH_OPTIONS), f"the paths in {source.file}")
    found = find_paths(source.file, seed=scenario.seed, **{name: getattr(source, name) for name in PATH_OPTIONS})
    return Source(
        "paths", found.description, found.fields, carrier=found.carrier, receivers=found.receivers, doubts=found.doubts
    )
