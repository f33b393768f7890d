"""One trial as three pure functions: make the channel, design, and judge."""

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
from jaxhbf.hardware.beamformer import Design
from jaxhbf.hardware.losses import insertion_gain
from jaxhbf.methods.design import pose, solve
from jaxhbf.methods.method import Problem
from jaxhbf.metrics.rates import subcarrier_rates, user_rates
from jaxhbf.study.scenario.case import Case, ChannelCase, geometry
from jaxhbf.study.scenario.points import AIR
from jaxhbf.study.scenario.settings import SETTINGS

Numbers = dict[str, Any]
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


def _matrices(case: ChannelCase, numbers: Numbers, data: dict[str, Array], name: str, delay: str) -> Array:
    """A file's channel on the subcarriers. Of matrices per path, `H_k = sum_l a_l exp(-j 2 pi (f_k - fc) tau_l)`."""
    if delay not in data:
        return data[name]
    subcarriers = case.shapes["subcarriers"]
    offsets = (jnp.arange(subcarriers) - (subcarriers - 1) / 2) * (numbers["bandwidth"] / subcarriers)
    matrices = jax.lax.map(lambda offset: (data[name] * jnp.exp(-2j * jnp.pi * (offset * data[delay]))).sum(0), offsets)
    power = jnp.mean(jnp.abs(matrices) ** 2)
    return matrices / jnp.sqrt(jnp.where(power > 0, power, 1)) if case.normalize else matrices


def _scaled(channel: Channel, gain: Any) -> Channel:
    """With its power raised by `gain` dB, in its paths too."""

    def parts(channel: Channel) -> list[Array]:
        paths = [] if channel.paths is None else [channel.paths.gain]
        return [channel.right if channel.left is None else channel.left, *paths]

    return eqx.tree_at(parts, channel, replace_fn=lambda part: part * 10 ** (gain / 20))


def _channels(case: ChannelCase, numbers: Numbers, data: dict[str, Array], key: Array) -> list[Channel]:
    """The true channel, and then any other that the design looks at."""
    band, tx, rx = geometry(case, numbers)
    if case.source == "dense" or band is None:
        rows: dict[str, Any] = {"downlink": "users" in case.shapes, "users": case.users_with_arrays}
        matrices = _matrices(case, numbers, data, "channel", "delay")
        true = dense_channel(matrices, band, tx, rx, **rows)
        if "estimate" not in data and case.rank is None:
            return [true]
        seen = _matrices(case, numbers, data, "estimate", "estimate_delay") if "estimate" in data else matrices
        return [true, dense_channel(seen, band, tx, rx, **rows, rank=case.rank)]
    if case.source == "random":
        return [case.model_with(numbers)(key, band, tx, rx, users=case.shapes.get("users"))]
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
    if "estimate_error" in numbers:
        channels.append(noisy_estimate(error_key, channels[-1], 10 ** (numbers["estimate_error"] / 10)))
    return Drawn(channels[0], channels[-1] if channels[1:] else None, design_key)


def _with_numbers(module: Any, numbers: Numbers) -> Any:
    own = {name: SETTINGS[name].in_python(value) for name, value in numbers.items() if name in vars(module)}
    own = {name: value for name, value in own.items() if SETTINGS[name].part == "scheme"}
    return dataclasses.replace(module, **own) if own else module


def snr_of(case: Case, numbers: Numbers) -> Array:
    """The linear SNR, after the analog networks' losses."""
    if "snr" in numbers:
        snr = 10 ** (numbers["snr"] / 10)
    else:
        snr = link_snr(numbers["transmit_power"], numbers["bandwidth"], numbers.get("noise_figure", 0.0))
    ends = 2 if "rx_antennas" in case.channel.shapes else 1
    losses = {name: numbers.get(name, 0.0) for name in _LOSSES}
    return snr * insertion_gain(case.architecture, ends=ends, rx_architecture=case.rx_architecture, **losses)


def problem_of(case: Case, numbers: Numbers, seen: Channel) -> Problem:
    """What the method is given."""
    tx, rx = (
        _with_numbers(case.architecture, numbers),
        case.rx_architecture and _with_numbers(case.rx_architecture, numbers),
    )
    return pose(seen, tx, case.method, snr_of(case, numbers), case.streams, case.weights, rx)


def design(case: Case, numbers: Numbers, seen: Channel, key: PRNGKeyArray) -> Design:
    """The design of a method in JAX."""
    return solve(problem_of(case, numbers, seen), _with_numbers(case.method, numbers), key, False)


def judge(case: Case, numbers: Numbers, true: Channel, found: Design) -> tuple[Array, Array | None]:
    """The rate on each subcarrier, and in a downlink each user's."""
    judged = {"snr": snr_of(case, numbers), "converter_bits": numbers.get("converter_bits")}
    rates = subcarrier_rates(true, found, weights=case.weights, **judged)
    return rates, user_rates(true, found, **judged) if true.downlink else None
