"""A chunk of trials as one compiled function."""

import functools
import threading

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxhbf.hardware.beamformer import Status
from jaxhbf.study.engine.trial import simulate
from jaxhbf.study.scenario.case import Case


def capacity(case: Case) -> int:
    """Designs in a chunk: a few seconds' work, and a bounded share of the file's data."""
    return int(np.clip(2**29 // case.working_bytes, 1, 32))


# Chunks already fill the cores, so splitting each small product among threads only makes them wait.
@functools.partial(jax.jit, static_argnums=0, compiler_options={"xla_cpu_multi_thread_eigen": False})
def _chunk(
    case: Case, numbers: dict[str, Array], data: dict[str, Array], seed: Array, trials: Array
) -> tuple[Array, Array]:
    # One design after another, which bounds the memory. A negative trial is padding, which keeps a short chunk's shape.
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
