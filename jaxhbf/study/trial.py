"""One trial as a pure function, and a chunk of trials as one compiled function."""

import dataclasses
import functools
import threading
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxhbf.channel.arrays import AntennaArray, upa
from jaxhbf.channel.band import Band
from jaxhbf.channel.channel import Channel, dense_channel
from jaxhbf.channel.estimate import noisy_estimate
from jaxhbf.channel.models import random_channel, ray_channel
from jaxhbf.channel.paths import Paths
from jaxhbf.hardware.design import Design, Status
from jaxhbf.hardware.losses import insertion_gain, link_snr
from jaxhbf.methods.design import design
from jaxhbf.metrics.rates import subcarrier_rates, user_rates
from jaxhbf.study.case import Case

_LOSSES = ("switch", "phase_shifter", "delay", "splitter")


class Trial(NamedTuple):
    """A trial's design, judged on the true channel. `user_rates` is `None` for a link."""

    channel: Channel
    design: Design
    subcarrier_rates: Array
    user_rates: Array | None


def _array(case: Case, numbers: dict[str, Any], end: str, antennas: int, rows: int) -> AntennaArray:
    turns = jnp.radians(jnp.array([numbers.get(f"{end}_{turn}", 0.0) for turn in ("yaw", "pitch", "roll")]))
    centred = case.source == "paths" or "distance" in numbers
    return upa(rows, antennas // rows, numbers.get("spacing", 0.5), orientation=turns, centred=centred)


def _channels(case: Case, numbers: dict[str, Any], data: dict[str, Array], key: Array) -> tuple[Channel, Channel]:
    """The true channel, and the one that the design may look at."""
    known = "carrier" in numbers and "bandwidth" in numbers
    band = Band(numbers["carrier"], numbers["bandwidth"], case.subcarriers) if known else None
    tx = _array(case, numbers, "tx", case.tx_antennas, case.tx_rows)
    rx = None if case.rx_antennas is None else _array(case, numbers, "rx", case.rx_antennas, case.rx_rows)
    distance = numbers.get("distance")
    if case.source == "dense" or band is None:
        true = dense_channel(data["channel"], band, tx, rx, downlink=rx is None)
        return true, dense_channel(
            data.get("estimate", data["channel"]), band, tx, rx, downlink=rx is None, rank=case.rank
        )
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
    if "estimate_error" in numbers:
        seen = noisy_estimate(error_key, seen, 10 ** (numbers["estimate_error"] / 10))
    architecture = case.architecture
    if "max_delay" in numbers:
        architecture = dataclasses.replace(architecture, max_delay=numbers["max_delay"])
    if "snr" in numbers:
        snr = 10 ** (numbers["snr"] / 10)
    else:
        snr = link_snr(numbers["transmit_power"], numbers["bandwidth"], numbers.get("noise_figure", 0.0))
    losses = {name: numbers.get(f"{name}_loss", 0.0) for name in _LOSSES}
    snr = snr * insertion_gain(architecture, ends=1 if true.downlink else 2, **losses)
    found = design(seen, architecture, case.method, snr=snr, key=design_key, streams=case.streams, weights=case.weights)
    judged = {"snr": snr, "converter_bits": numbers.get("converter_bits")}
    rates = subcarrier_rates(true, found, weights=case.weights, **judged)
    found = dataclasses.replace(
        found, status=jnp.where(jnp.isfinite(rates).all(), found.status, int(Status.NOT_FINITE))
    )
    return Trial(true, found, rates, user_rates(true, found, **judged) if true.downlink else None)


def capacity(case: Case) -> int:
    """Designs in a chunk: a few seconds' work, and a bounded share of the file's data."""
    return int(np.clip(2**29 // case.working_bytes, 1, 32))


# Chunks already fill the cores, so splitting each small product among threads only makes them wait.
@functools.partial(jax.jit, static_argnums=0, compiler_options={"xla_cpu_multi_thread_eigen": False})
def _chunk(
    case: Case, numbers: dict[str, Array], data: dict[str, Array], seed: Array, trials: Array
) -> tuple[Array, Array]:
    # One design after another: under vmap every loop would wait for its slowest member, and the
    # batch would leave the cache. A negative trial is padding, which keeps a short chunk's shape.
    def work(numbers: dict[str, Array], data: dict[str, Array], trial: Array) -> tuple[Array, Array]:
        result = simulate(case, numbers, data, seed, trial)
        return result.subcarrier_rates.mean(), jnp.asarray(result.design.status, int)

    def slot(inputs: tuple) -> tuple[Array, Array]:
        return jax.lax.cond(inputs[2] >= 0, work, lambda *_: (jnp.zeros(()), jnp.zeros((), int)), *inputs)

    return jax.lax.map(slot, (numbers, data, trials))


_compiling: dict[Case, threading.Lock] = {}


def run_chunk(
    case: Case,
    numbers: np.ndarray,
    trials: np.ndarray,
    seed: int,
    rows: np.ndarray,
    arrays: dict[str, np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    """The rates and statuses of up to `capacity` designs, each with its row of `numbers` and of the source."""
    slots = np.arange(capacity(case))
    filled = np.minimum(slots, len(trials) - 1)
    inputs = (
        dict(zip(case.traced, numbers[filled].T, strict=True)),
        {name: values[rows[filled]] for name, values in arrays.items()},
        np.int32(seed),
        np.where(slots < len(trials), trials[filled], -1).astype(np.int32),
    )
    with jax.enable_x64(case.double):
        # A second thread waits for the first one's compilation, and does not repeat it.
        with _compiling.setdefault(case, threading.Lock()):
            compiled = _chunk.lower(case, *inputs).compile()
        rates, statuses = (np.asarray(part)[: len(trials)] for part in compiled(*inputs))
    return np.where(statuses == Status.NOT_FINITE, 0, rates).astype(float), statuses.astype(np.int8)
