"""One trial as a pure function."""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxhbf.channel.arrays import AntennaArray, upa
from jaxhbf.channel.band import Band
from jaxhbf.channel.budget import link_snr
from jaxhbf.channel.channel import Channel, dense_channel
from jaxhbf.channel.estimate import noisy_estimate
from jaxhbf.channel.models import random_channel, ray_channel
from jaxhbf.channel.paths import Paths
from jaxhbf.hardware.beamformer import Design, Status
from jaxhbf.hardware.losses import insertion_gain
from jaxhbf.methods.design import design
from jaxhbf.metrics.rates import subcarrier_rates, user_rates
from jaxhbf.study.scenario.case import Case

_LOSSES = ("switch_loss", "phase_shifter_loss", "delay_loss", "splitter_loss")


class Trial(NamedTuple):
    """A trial's design, judged on the true channel. `user_rates` is `None` for a link."""

    channel: Channel
    design: Design
    subcarrier_rates: Array
    user_rates: Array | None


def _array(case: Case, numbers: dict[str, Any], end: str, antennas: int, rows: int) -> AntennaArray:
    turns = jnp.radians(jnp.array([numbers.get(f"{end}_{turn}", 0.0) for turn in ("yaw", "pitch", "roll")]))
    centered = case.source == "paths" or "distance" in numbers
    return upa(rows, antennas // rows, numbers.get("spacing", 0.5), orientation=turns, centered=centered)


def _matrices(case: Case, numbers: dict[str, Any], data: dict[str, Array], name: str, delay: str) -> Array:
    """A file's channel on the subcarriers. Of matrices per path, `H_k = sum_l a_l exp(-j 2 pi (f_k - fc) tau_l)`."""
    if delay not in data:
        return data[name]
    offsets = (jnp.arange(case.subcarriers) - (case.subcarriers - 1) / 2) * (numbers["bandwidth"] / case.subcarriers)
    matrices = jax.lax.map(lambda offset: (data[name] * jnp.exp(-2j * jnp.pi * (offset * data[delay]))).sum(0), offsets)
    power = jnp.mean(jnp.abs(matrices) ** 2)
    return matrices / jnp.sqrt(jnp.where(power > 0, power, 1)) if case.normalize else matrices


def _scaled(channel: Channel, gain: Any) -> Channel:
    """With its power raised by `gain` dB, in its paths too."""

    def parts(channel: Channel) -> list[Array]:
        paths = [] if channel.paths is None else [channel.paths.gain]
        return [channel.right if channel.left is None else channel.left, *paths]

    return eqx.tree_at(parts, channel, replace_fn=lambda part: part * 10 ** (gain / 20))


def _channels(case: Case, numbers: dict[str, Any], data: dict[str, Array], key: Array) -> tuple[Channel, Channel]:
    """The true channel, and the one that the design may look at."""
    known = "carrier" in numbers and "bandwidth" in numbers
    band = Band(numbers["carrier"], numbers["bandwidth"], case.subcarriers) if known else None
    tx = _array(case, numbers, "tx", case.tx_antennas, case.tx_rows)
    rx = None if case.rx_antennas is None else _array(case, numbers, "rx", case.rx_antennas, case.rx_rows)
    distance = numbers.get("distance")
    if case.source == "dense" or band is None:
        matrices = _matrices(case, numbers, data, "channel", "delay")
        seen = _matrices(case, numbers, data, "estimate", "estimate_delay") if "estimate" in data else matrices
        true = dense_channel(matrices, band, tx, rx, downlink=rx is None)
        return true, dense_channel(seen, band, tx, rx, downlink=rx is None, rank=case.rank)
    if case.source == "random":
        true = random_channel(
            key,
            band,
            tx,
            rx,
            users=case.users,
            paths=case.paths,
            distance=distance,
            redraw_gains=case.redraw_gains,
        )
        return true, true
    fields = {name: values[..., : case.paths] for name, values in data.items()}
    near = {} if distance is None else {"tx_distance": distance, "rx_distance": distance}
    true = ray_channel(Paths(**fields | near), band, tx, rx)
    return true, true


def simulate(case: Case, numbers: dict[str, Any], data: dict[str, Array], seed: Any, trial: Any) -> Trial:
    """All that is random depends on the seed and the trial alone, so every scheme sees the same channels."""
    channel_key, error_key, design_key = jax.random.split(jax.random.fold_in(jax.random.key(seed), trial), 3)
    true, seen = _channels(case, numbers, data, channel_key)
    if "gain" in numbers:
        true, seen = _scaled(true, numbers["gain"]), _scaled(seen, numbers["gain"])
    if "estimate_error" in numbers:
        seen = noisy_estimate(error_key, seen, 10 ** (numbers["estimate_error"] / 10))
    architecture = case.architecture
    if "max_delay" in numbers:
        architecture = dataclasses.replace(architecture, max_delay=numbers["max_delay"])
    if "snr" in numbers:
        snr = 10 ** (numbers["snr"] / 10)
    else:
        snr = link_snr(numbers["transmit_power"], numbers["bandwidth"], numbers.get("noise_figure", 0.0))
    losses = {name: numbers.get(name, 0.0) for name in _LOSSES}
    snr = snr * insertion_gain(architecture, ends=1 if true.downlink else 2, **losses)
    found = design(seen, architecture, case.method, snr=snr, key=design_key, streams=case.streams, weights=case.weights)
    judged = {"snr": snr, "converter_bits": numbers.get("converter_bits")}
    rates = subcarrier_rates(true, found, weights=case.weights, **judged)
    found = dataclasses.replace(
        found, status=jnp.where(jnp.isfinite(rates).all(), found.status, int(Status.NOT_FINITE))
    )
    return Trial(true, found, rates, user_rates(true, found, **judged) if true.downlink else None)
