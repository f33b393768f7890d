"""What all sources of channels share.

An `Ensemble` is a scenario's channels, loaded once. At each point of a sweep it gives a `Source`, which draws a trial.
"""

import abc
import dataclasses
import functools
import hashlib
import math
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxhbf.channel.arrays import AntennaArray, upa
from jaxhbf.channel.band import Band
from jaxhbf.channel.channel import Channel
from jaxhbf.channel.models.catalogue import MODELS, model_settings
from jaxhbf.io.order import Order
from jaxhbf.numerics.errors import InputError
from jaxhbf.numerics.types import Scalar
from jaxhbf.study.scenario.parts import Part
from jaxhbf.study.scenario.scenario import Scenario
from jaxhbf.study.scenario.settings import DEFAULT_SNR, DEFAULTS, SETTINGS
from jaxhbf.topology.topology import Topology

Data = dict[str, Any]
"""Arrays by name."""
Values = dict[str, Any]
"""Settings by name, in the units that the user types."""
AIR = ("humidity", "temperature", "pressure")


class Traced(float):
    """A number in a job that compiled code takes as an argument, so that a sweep over it compiles only once.

    All else in a job is compiled in.
    """

    @functools.cached_property
    def argument(self) -> Any:
        """What the compiled code is given."""
        return np.float64(self)


def converted(name: str, value: Any) -> Any:
    """A setting's value as a field of a job."""
    setting = SETTINGS[name]
    return Traced(setting.in_python(value)) if setting.traced else setting.in_python(value)


class Panel(eqx.Module):
    """The arguments of `upa`."""

    rows: int
    columns: int
    spacing: Scalar
    orientation: tuple[Scalar, ...]
    element: str

    def array(self, *, centered: bool) -> AntennaArray:
        """With its origin at its centre, or else at its first antenna."""
        turns = jnp.array(self.orientation)
        return upa(self.rows, self.columns, self.spacing, orientation=turns, centered=centered, element=self.element)


class Scene(eqx.Module):
    """The band, the arrays and the gains, whatever the source. A file may leave the band unknown.

    `distance` is that to the scatterers or of the line of sight, if it is given. `amplitudes` has factors on the
    channel: each is one number, or one for each user.
    """

    topology: Topology
    subcarriers: int
    carrier: Scalar | None
    bandwidth: Scalar | None
    squint: bool
    panels: tuple[Panel, ...]
    distance: Scalar | None
    amplitudes: tuple[Scalar | tuple[float, ...], ...]

    @property
    def users(self) -> int | None:
        """Their number as a channel model takes it, which is `None` for a link."""
        return self.topology.users if self.topology.has_users else None

    @property
    def band(self) -> Band | None:
        """If it is known."""
        if self.carrier is None or self.bandwidth is None:
            return None
        return Band(self.carrier, self.bandwidth, self.subcarriers, squint=self.squint)

    def geometry(self, *, centered: bool) -> tuple[Band, AntennaArray, AntennaArray | None]:
        """The band and the arrays, which paths cannot do without."""
        return cast(Band, self.band), *self.arrays(centered=centered)

    def arrays(self, *, centered: bool = False) -> tuple[AntennaArray, AntennaArray | None]:
        """The transmitter's, and the receiver's or each user's."""
        tx, *receivers = (panel.array(centered=centered) for panel in self.panels)
        return tx, receivers[0] if receivers else None


class Timing(eqx.Module):
    """When a design has learnt the channel. The ages are in seconds, or for a file in its snapshots.

    Attributes:
        speed: That of the receivers, or `None` if the source brings its own motion.
        csi_age: `None` is the present.
        analog_age: `None` is the `csi_age`.
        snapshots: How many the analog matrices see in place of one channel, or `None`.
    """

    speed: Scalar | None = None
    csi_age: Scalar | None = None
    analog_age: Scalar | None = None
    snapshots: int | None = None

    @property
    def has_slow_analog(self) -> bool:
        """Whether the analog matrices have CSI of their own."""
        return self.analog_age is not None or self.snapshots is not None


class Drawn(NamedTuple):
    """A trial's true channel, what the method sees if that is another, and the keys for the CSI and the design.

    `old` is the true channel at the time of the CSI, if that is not the present. `for_analog` is the same for the
    analog matrices, if they have CSI of their own.
    """

    true: Channel
    other: Channel | None
    error_key: PRNGKeyArray
    key: PRNGKeyArray
    old: Channel | None = None
    for_analog: "Drawn | None" = None

    @property
    def sounded(self) -> Channel:
        """What pilots pass through."""
        return self.true if self.old is None else self.old

    @property
    def analog_csi(self) -> Channel | None:
        """What the method is given if the analog matrices have CSI of their own."""
        return self.for_analog and self.for_analog.seen

    @property
    def seen(self) -> Channel:
        """The CSI."""
        return self.true if self.other is None else self.other


def _scaled(channel: Channel, amplitudes: Array) -> Channel:
    """Times one amplitude, or one for each user, in its paths too."""
    by_row = amplitudes.repeat(channel.shape[1] // len(amplitudes))[None, :, None]
    factor = "right" if channel.left is None else "left"
    scaled: dict[str, Any] = {factor: getattr(channel, factor) * by_row}
    if (paths := channel.paths) is not None:
        by_path = amplitudes.reshape(-1, *[1] * (paths.gain.ndim - 1))
        scaled["paths"] = eqx.tree_at(lambda one: one.gain, paths, paths.gain * by_path)
    return dataclasses.replace(channel, **scaled)


class Source(eqx.Module):
    """The part of a job that draws each trial's channel. `modes` is a bound on that one's rank, if one is known."""

    scene: Scene
    modes: int | None
    timing: Timing = eqx.field(default=Timing(), kw_only=True)
    shows_paths: ClassVar[bool] = True
    """Whether its channels are known to be made of paths."""

    def warnings(self, ensemble: "Ensemble") -> Iterator[str]:
        """Where its paths make little sense with the band and the arrays."""
        yield from ()

    def channels(self, data: Data, key: PRNGKeyArray) -> list[Channel]:
        """The true channel, and then any other that the method sees. `data` has the trial's rows of the ensemble."""
        raise NotImplementedError

    def earlier(self, data: Data, key: PRNGKeyArray, age: Scalar) -> list[Channel]:
        """`channels`, of so long ago."""
        raise NotImplementedError

    def snapshots(self, data: Data, key: PRNGKeyArray, count: int) -> Channel:
        """So many channels with the trial's statistics, joined into one. The present one is not among them."""
        raise NotImplementedError

    def _as_in_scene(self, channels: list[Channel]) -> list[Channel]:
        for amplitudes in self.scene.amplitudes:
            channels = [_scaled(channel, jnp.array(amplitudes, ndmin=1)) for channel in channels]
        return [dataclasses.replace(channel, detector=self.scene.topology.detector) for channel in channels]

    def draw(self, data: Data, seed: Any, trial: Any) -> Drawn:
        """All that is random depends on the seed and the trial alone, so every scheme sees the same channels."""
        channel_key, error_key, design_key = jax.random.split(jax.random.fold_in(jax.random.key(seed), trial), 3)

        def of(channels: list[Channel], error_key: PRNGKeyArray, key: PRNGKeyArray) -> Drawn:
            true, *others = self._as_in_scene(channels)
            return Drawn(true, others[0] if others else None, error_key, key)

        drawn, timing = of(self.channels(data, channel_key), error_key, design_key), self.timing
        if timing.csi_age is not None:
            old = of(self.earlier(data, channel_key, timing.csi_age), error_key, design_key)
            drawn = drawn._replace(other=old.seen, old=old.true)
        if timing.snapshots is not None:
            slow = [self.snapshots(data, channel_key, timing.snapshots)]
        elif timing.analog_age is not None:
            slow = self.earlier(data, channel_key, timing.analog_age)
        else:
            return drawn
        # That CSI is acquired at another time, with noise of its own.
        return drawn._replace(for_analog=of(slow, *jax.random.split(jax.random.fold_in(error_key, 2**31 - 1))))


@dataclasses.dataclass(frozen=True, kw_only=True)
class Ensemble(abc.ABC):
    """A scenario's channels. It fills in a point's settings, counts the trials, warns and refuses for itself.

    Attributes:
        description: How it was read.
        arrays: What a file holds, each with the trials or the receivers first.
        model: What draws the channels, if there is no file.
        fixed: The settings that a file's shape decides.
        defaults: The settings that a file records.
        carrier: That at which paths were traced.
        has_trials: Whether a file of matrices has a trial axis.
        receivers: The numbers that imported receivers have in their file.
        misreadings: Warnings of what may have been misread.
        order: The file's order of antennas and subcarriers, which saved designs have too. `arrays` are in jaxhbf's.
        order_warning: For the schemes that use the frequencies, if the subcarriers seem to be in another order.
        empty_subcarriers: The number that are all zeros in every trial.
        user_gains: Those that an exported channel already holds.
        no_squint: Whether an exported channel was made without squint.
        former_digest: That of release 0.3, if it was another: it normalised an estimate by its own power.
        whole: The digest of the whole file, if this is a split of it.
        picked: Each trial's rows of `arrays`, where the user has chosen them.
        designs: Each trial's matrices, where a design that was made elsewhere is scored.
    """

    description: str = ""
    arrays: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    model: Part | None = None
    fixed: dict[str, int] = dataclasses.field(default_factory=dict)
    defaults: dict[str, float] = dataclasses.field(default_factory=dict)
    carrier: float | None = None
    has_trials: bool = False
    receivers: np.ndarray | None = None
    misreadings: tuple[str, ...] = ()
    order: Order = dataclasses.field(default_factory=Order)
    order_warning: str | None = None
    empty_subcarriers: int = 0
    user_gains: tuple[float, ...] | None = None
    no_squint: bool = False
    former_digest: str | None = None
    whole: str | None = None
    picked: np.ndarray | None = None
    designs: list[Data] | None = None

    stored_name: ClassVar[str]
    """What the keys of stored studies call it."""
    fixes_arrays: ClassVar[bool] = False
    """Whether it has the channels of one band and one pair of arrays, whose geometry it does not know."""

    @abc.abstractmethod
    def filled(self, point: Values) -> Values:
        """The point with the defaults, and with what this decides. It refuses a setting that it would ignore."""

    @abc.abstractmethod
    def source(self, scene: Scene, values: Values, scenario: Scenario) -> Source:
        """At a filled point."""

    @abc.abstractmethod
    def timing(self, source: Source, values: Values) -> Timing:
        """From a scheme's values. It leaves out what changes nothing, and refuses an age that it cannot give."""

    def with_options(self, options: Values) -> "Ensemble":
        """With those of these options that its model takes."""
        return self

    def stored_keys(self) -> dict[str, Any]:
        """Its share of the key of a stored chunk."""
        return {"source": self.stored_name}

    def refuse_sweeps(self, swept: Values) -> None:  # noqa: B027
        """Refuse to sweep what it holds for one value."""

    @property
    def size(self) -> int:
        """The number of a file's trials or receivers."""
        return len(next(iter(self.arrays.values()), ()))

    @property
    def usual_trials(self) -> int:
        """Of a study that does not say."""
        return 20

    def most_trials(self, scenario: Scenario) -> float:
        """How many different ones it has."""
        return math.inf

    def rows(self, seed: int, trials: Int[np.ndarray, " trial"], users: int | None) -> np.ndarray:
        """Which rows of `arrays` the trials use."""
        return trials if self.picked is None else self.picked[trials]

    @property
    def served(self) -> Bool[np.ndarray, " row"]:
        """Which trials or receivers have a channel that is not all zeros."""
        return np.ones(self.size, bool)

    @property
    def power(self) -> float:
        """The mean power of one entry of the channel, over the served trials."""
        return 1.0

    def fingerprints(self) -> Float[np.ndarray, "row 6"] | None:
        """Numbers that tell a file's channels apart, whatever their precision, scale, order or conjugation as read."""
        return None

    @property
    def mean_fingerprint(self) -> Float[np.ndarray, " 6"] | None:
        """Numbers that tell the whole of a file's channels from others."""
        return None if (each := self.fingerprints()) is None else each.mean(0)

    def digest(self, marks: bytes = b"") -> str:
        """Changes with the content, and not with the file's name."""
        digest = hashlib.sha256(repr((self.stored_name, self.fixed, self.carrier)).encode() + marks)
        # Earlier releases ignored a table's Doppler shifts, so those count only in the keys of designs that use them.
        for name, values in sorted(item for item in self.arrays.items() if item[0] != "doppler"):
            digest.update(name.encode())
            digest.update(np.ascontiguousarray(values).data)
        return digest.hexdigest()

    def level_warnings(self, settings: dict[str, tuple], topology: Topology) -> Iterator[str]:
        """Where the channel's gain does not suit the SNR or the link budget."""
        power = self.power * 10 ** (max(settings.get("gain", [0])) / 10)
        gain, snr = power * math.prod(topology.antennas), max(settings.get("snr", [DEFAULT_SNR]))
        if "transmit_power" in settings:
            if power > 1e-2:
                yield "This channel has no path loss, so a link budget gives a huge SNR. Use --snr, or physical gains."
        elif gain < 1e-3 and gain * 10 ** (snr / 10) < 0.1:
            yield (
                f"The channel's mean gain is {10 * math.log10(max(power, 1e-300)):.0f} dB, so the rate at this SNR "
                "is next to nothing. Add --normalize, or give --transmit-power and --noise-figure."
            )
        elif power > 1e-2 and snr >= 100:
            yield f"An SNR of {snr:g} dB is huge with no path loss. It is in dB here: 100 is 20 dB."

    @staticmethod
    def refuse_model_settings(point: Values, known: list[str], what: str) -> None:
        """Refuse the settings of other models than `what`, and the absorption unless it is `known`."""
        for name in (name for name in point if name not in known):
            if SETTINGS[name].part == "model":
                homes = " or ".join(model for model, kind in MODELS.items() if name in model_settings(kind))
                other = " On imported paths it needs --absorption." if name in AIR else ""
                raise InputError(f"{name} does not apply to {what}. It belongs to --model {homes}.{other}")
            if name == "absorption":
                raise InputError(f"absorption is for imported paths, and not for {what}: leave it out.")

    @staticmethod
    def with_both_ends(point: Values, *, downlink: bool) -> Values:
        """The point with its `antennas` at each end that has no number of its own."""
        ends = ("tx_antennas",) if downlink else ("tx_antennas", "rx_antennas")
        return dict.fromkeys(ends, point["antennas"]) | point if "antennas" in point else point

    @staticmethod
    def with_usual_sizes(point: Values) -> Values:
        """For channels that jaxhbf steers itself: the point with the default antennas and subcarriers."""
        usual = {"tx_antennas": DEFAULTS["antennas"], "subcarriers": DEFAULTS["subcarriers"]}
        point = usual | Ensemble.with_both_ends(point, downlink="users" in point)
        if "users" not in point:
            if "user_antennas" in point:
                raise InputError("user_antennas is for a downlink: give users too, or rx_antennas for a link.")
            return {"rx_antennas": DEFAULTS["antennas"]} | point
        if point.pop("rx_antennas", 1) != 1:
            raise InputError(
                "rx_antennas is for one link. The users of a downlink have one antenna each, or user_antennas."
            )
        return point

    @staticmethod
    def refuse_reading_keys(scenario: Scenario, allowed: set[str], what: str) -> None:
        """Refuse keys of `[channel]` that are for other sources."""
        if extra := set(scenario.channel.model_dump(exclude_defaults=True)) - allowed - {"file"}:
            raise InputError(f"{min(extra)} does not apply to {what}: leave it out.")
