"""One trial as pure functions: make the channel, sound and estimate it if there are pilots, design, and measure."""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxhbf.channel.assembly import ray_channel
from jaxhbf.channel.budget import link_snr
from jaxhbf.channel.channel import Channel, dense_channel
from jaxhbf.channel.estimate import noisy_estimate
from jaxhbf.channel.paths import Paths
from jaxhbf.estimation.estimator import estimate_with
from jaxhbf.estimation.sounding import Sounding, sound
from jaxhbf.goals.objectives import Objective
from jaxhbf.hardware.architecture import Architecture
from jaxhbf.hardware.beamformer import Design
from jaxhbf.hardware.losses import insertion_gain
from jaxhbf.io.taps import taps_on_band
from jaxhbf.methods.design import as_built, pose, solve
from jaxhbf.methods.problem import Problem
from jaxhbf.methods.sizes import is_ours
from jaxhbf.metrics.bound import BoundInputs, KnownBound
from jaxhbf.metrics.metric import Evaluation, Metric
from jaxhbf.metrics.phase_errors import with_phase_errors
from jaxhbf.metrics.rates import reception
from jaxhbf.study.scenario.case import Case, ChannelCase, EstimationCase, MeasurementCase, SoundingCase, geometry
from jaxhbf.study.scenario.points import AIR
from jaxhbf.study.scenario.settings import SETTINGS
from jaxhbf.topology.topology import Reception

Numbers = dict[str, Any]
OnHardware = Case | SoundingCase | MeasurementCase
PHASE_ERRORS = 2**31 - 1
PILOTS = 2**31 - 2
"""Folded into a design's key, these give errors and pilots that no method draws."""
_LOSSES = ("switch_loss", "phase_shifter_loss", "delay_loss", "splitter_loss")


class Drawn(NamedTuple):
    """A trial's true channel, what the design may look at if that is another, and the design's key."""

    true: Channel
    other: Channel | None
    key: PRNGKeyArray

    @property
    def seen(self) -> Channel:
        """What the design looks at."""
        return self.true if self.other is None else self.other


def _on_band(case: ChannelCase, numbers: Numbers, data: dict[str, Array], name: str, delay: str) -> Array:
    """A file's channel on the subcarriers. Of matrices per path, `H_k = sum_l a_l exp(-j 2 pi (f_k - fc) tau_l)`."""
    subcarriers = case.shapes["subcarriers"]
    if case.taps:
        return taps_on_band(data[name], subcarriers, jnp)
    if delay not in data:
        return data[name]
    offsets = (jnp.arange(subcarriers) - (subcarriers - 1) / 2) * (numbers["bandwidth"] / subcarriers)
    return jax.lax.map(lambda offset: (data[name] * jnp.exp(-2j * jnp.pi * (offset * data[delay]))).sum(0), offsets)


def _matrices(case: ChannelCase, numbers: Numbers, data: dict[str, Array]) -> list[Array]:
    """A file's channel, and any estimate of it. To normalise them, both are divided by the channel's amplitude."""
    names = (("channel", "delay"), ("estimate", "estimate_delay"))
    found = [_on_band(case, numbers, data, name, delay) for name, delay in names if name in data]
    if not case.normalize:
        return found
    power = jnp.mean(jnp.abs(found[0]) ** 2)
    return [matrices / jnp.sqrt(jnp.where(power > 0, power, 1)) for matrices in found]


def _scaled(channel: Channel, gains: Array) -> Channel:
    """With its power raised by `gains` dB, in its paths too. They are one number, or one for each user."""
    amplitudes = jnp.atleast_1d(10 ** (gains / 20))
    by_row = amplitudes.repeat(channel.shape[1] // len(amplitudes))[None, :, None]
    factor = "right" if channel.left is None else "left"
    scaled: dict[str, Any] = {factor: getattr(channel, factor) * by_row}
    if (paths := channel.paths) is not None:
        by_path = amplitudes.reshape(-1, *[1] * (paths.gain.ndim - 1))
        scaled["paths"] = eqx.tree_at(lambda one: one.gain, paths, paths.gain * by_path)
    return dataclasses.replace(channel, **scaled)


def _channels(case: ChannelCase, numbers: Numbers, data: dict[str, Array], key: Array) -> list[Channel]:
    """The true channel, and then any other that the design looks at."""
    band, tx, rx = geometry(case, numbers)
    if case.source == "dense" or band is None:
        rows: dict[str, Any] = {"downlink": case.topology.has_users, "users": case.topology.users_with_arrays}
        matrices = _matrices(case, numbers, data)
        true = dense_channel(matrices[0], band, tx, rx, **rows)
        if "estimate" not in data and case.rank is None:
            return [true]
        return [true, dense_channel(matrices[-1], band, tx, rx, **rows, rank=case.rank)]
    if case.source == "random":
        return [case.model_with(numbers)(key, band, tx, rx, users=case.users)]
    fields = {name: values[..., : case.shapes["paths"]] for name, values in data.items()}
    fields |= dict.fromkeys(("tx_distance", "rx_distance"), numbers["distance"]) if "distance" in numbers else {}
    air = {name: numbers[name] for name in AIR if name in numbers}
    absorption = {None: False, "full": True, "relative": "relative"}[case.shapes.get("absorption")]
    return [ray_channel(Paths(**fields), band, tx, rx, absorption=absorption, **air)]


def draw(case: ChannelCase, numbers: Numbers, data: dict[str, Array], seed: Any, trial: Any) -> Drawn:
    """All that is random depends on the seed and the trial alone, so every scheme sees the same channels."""
    channel_key, error_key, design_key = jax.random.split(jax.random.fold_in(jax.random.key(seed), trial), 3)
    channels = _channels(case, numbers, data, channel_key)
    if "gain" in numbers:
        channels = [_scaled(channel, numbers["gain"]) for channel in channels]
    if case.user_gains is not None:
        channels = [_scaled(channel, jnp.array(case.user_gains)) for channel in channels]
    if "estimate_error" in numbers:
        channels.append(noisy_estimate(error_key, channels[-1], 10 ** (numbers["estimate_error"] / 10)))
    return Drawn(channels[0], channels[-1] if channels[1:] else None, design_key)


def _with_numbers(module: Any, numbers: Numbers) -> Any:
    own = {name: SETTINGS[name].in_python(value) for name, value in numbers.items() if name in vars(module)}
    own = {name: value for name, value in own.items() if SETTINGS[name].part == "scheme"}
    return dataclasses.replace(module, **own) if own else module


def snr_of(case: OnHardware, numbers: Numbers) -> Array:
    """The linear SNR, after the analog networks' losses."""
    if "snr" in numbers:
        snr = 10 ** (numbers["snr"] / 10)
    else:
        snr = link_snr(numbers["transmit_power"], numbers["bandwidth"], numbers.get("noise_figure", 0.0))
    ends = case.channel.topology.ends
    losses = {name: numbers.get(name, 0.0) for name in _LOSSES}
    return snr * insertion_gain(case.architecture, ends=ends, rx_architecture=case.rx_architecture, **losses)


def _hardware(case: OnHardware, numbers: Numbers) -> tuple[Architecture, Architecture | None]:
    rx = case.rx_architecture
    return _with_numbers(case.architecture, numbers), rx and _with_numbers(rx, numbers)


def send_pilots(case: SoundingCase, numbers: Numbers, drawn: Drawn) -> Sounding:
    """Schemes on the same hardware get the same pilots and noise."""
    (tx, rx), key = _hardware(case, numbers), jax.random.fold_in(drawn.key, PILOTS)
    snr = snr_of(case, numbers | ({"snr": numbers["pilot_snr"]} if "pilot_snr" in numbers else {}))
    return sound(key, drawn.true, tx, case.pilots, snr=snr, rx_architecture=rx, power_limit=case.limit)


def estimate(case: EstimationCase, sounding: Sounding) -> Channel:
    """The estimate of an estimator in JAX."""
    return estimate_with(case.estimator, sounding)


def _objective(case: Case | MeasurementCase, numbers: Numbers) -> Objective:
    if "target_gain" not in numbers:
        return case.objective
    return eqx.tree_at(lambda sensing: sensing.gain, case.objective, 10 ** (numbers["target_gain"] / 10))


def problem_of(case: Case, numbers: Numbers, seen: Channel) -> Problem:
    """What the method is given."""
    (tx, rx), objective = _hardware(case, numbers), _objective(case, numbers)
    return pose(seen, tx, case.method, snr_of(case, numbers), case.streams, case.weights, rx, objective, case.limit)


def design(case: Case, numbers: Numbers, seen: Channel, key: PRNGKeyArray) -> Design:
    """The design of a method in JAX."""
    problem = problem_of(case, numbers, seen)
    found = solve(problem, _with_numbers(case.method, numbers), key, False)
    return as_built(problem, found) if is_ours(case.method) else found


class Measured(NamedTuple):
    """A design on its true channel: the weighted sum rate of each subcarrier, and each metric's values in turn."""

    design: Design
    snr: Array
    reception: Reception
    subcarrier_rates: Array
    values: list[dict[str, Array]]


def evaluate(case: MeasurementCase, numbers: Numbers, drawn: Drawn, design: Design) -> Evaluation:
    """The design on its true channel, with the errors and the converters of its hardware."""
    topology, (tx, rx), snr = case.channel.topology, _hardware(case, numbers), snr_of(case, numbers)
    if "phase_error" in numbers:
        key, deviation = jax.random.fold_in(drawn.key, PHASE_ERRORS), jnp.radians(numbers["phase_error"])
        design = with_phase_errors(key, design, deviation, power_limit=case.limit, architecture=tx, channel=drawn.true)
    hardware, weights = [tx, rx or tx][: topology.ends], topology.weights(case.weights)
    delivered = reception(drawn.true, design, snr, numbers.get("converter_bits"))
    return Evaluation(drawn.true, drawn.seen, hardware, snr, weights, _objective(case, numbers), design, delivered)


def bound_inputs(case: MeasurementCase, numbers: Numbers, true: Channel, design: Design) -> BoundInputs:
    """What the upper bound of this design depends on."""
    tx, rx = _hardware(case, numbers)
    hardware = [tx, rx or tx][: case.channel.topology.ends]
    return BoundInputs.of(true, hardware, snr_of(case, numbers), design.tx.digital.shape[-1])


def bound(case: ChannelCase, true: Channel, inputs: BoundInputs) -> KnownBound:
    """The upper bound."""
    return KnownBound(inputs.bound(true))


def measure(case: MeasurementCase, numbers: Numbers, drawn: Drawn, design: Design, metrics: list[Metric]) -> Measured:
    """What the design delivers."""
    found = evaluate(case, numbers, drawn, design)
    rates = (found.reception.rates * found.weights[None]).sum(1)
    return Measured(found.design, found.snr, found.reception, rates, [metric(found) for metric in metrics])
