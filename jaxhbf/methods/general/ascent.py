"""Adam on the transmitter's variables: first analog and digital together, then digital alone."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array

from jaxhbf.hardware.architecture import Settings
from jaxhbf.methods.general.transmitter import Chains, Multipliers, Precoder, Transmitter
from jaxhbf.numerics.dense import select
from jaxhbf.numerics.fence import fence

ANALOG_STEP = 0.4
DIGITAL_STEPS = Precoder(aims=0.03, shares=0.1, levels=0.02)  # pyright: ignore
SMOOTH_SHARE = 0.35
"""The share of the joint steps before the settings begin to harden. They are fully hard after twice as many."""
_ADAM = optax.scale_by_adam(b1=0.8, b2=0.99, eps=1e-12)


class Candidate(NamedTuple):
    """A point of the search."""

    settings: Settings
    precoder: Precoder
    multipliers: Multipliers


def _falling(progress: Array) -> Array:
    """The share of the full step size."""
    return 0.01 + 0.99 * jnp.cos(jnp.pi / 2 * progress) ** 2


def _moved(precoder: Precoder, direction: Precoder, size: Array) -> Precoder:
    aims, shares, levels = (
        now + size * step * way for now, way, step in zip(precoder, direction, DIGITAL_STEPS, strict=True)
    )
    return Precoder(aims, shares, jnp.clip(levels, 0, 1))


def ascend_jointly(transmitter: Transmitter, start: Candidate, steps: Array) -> Candidate:
    """The relaxed settings and the precoder together. The settings harden as it goes."""
    hardware, aperture = transmitter.hardware, transmitter.aperture

    def step(index: Array, state: tuple[Candidate, optax.OptState]) -> tuple[Candidate, optax.OptState]:
        (settings, precoder, multipliers), progress = state[0], (index + 1) / steps
        hardness = jnp.clip(progress / SMOOTH_SHARE - 1, 0, 1)

        def smooth(settings: Settings, precoder: Precoder) -> tuple[Array, Multipliers]:
            chains = transmitter.chains(*hardware.relaxed(settings, aperture, hardness))
            return transmitter.smooth(chains, precoder, multipliers)

        slopes, moved = jax.grad(smooth, (0, 1), has_aux=True)(settings, precoder)
        (analog, digital), moments = _ADAM.update(fence(jax.tree.map(jnp.nan_to_num, slopes)), state[1])  # pyright: ignore
        settings = hardware.move(
            settings, optax.tree.scale(ANALOG_STEP * _falling(progress), analog), aperture, hardness
        )
        return Candidate(settings, _moved(precoder, digital, _falling(progress)), moved), moments  # pyright: ignore

    return jax.lax.fori_loop(0, steps, step, (start, _ADAM.init(start[:2])))[0]


def ascend_digital(
    transmitter: Transmitter, chains: Chains, start: Candidate, steps: int
) -> tuple[Candidate, Array, Array]:
    """The precoder behind fixed chains. Gives the best point on the way, its merit, and the best merit at each step."""

    def step(state: tuple, index: Array) -> tuple[tuple, Array]:
        now, moments, best, best_merit = state
        merit = transmitter.merit(chains, now.precoder)
        best, best_merit = select(merit > best_merit, (now, merit), (best, best_merit))
        slope, multipliers = jax.grad(transmitter.smooth, 1, has_aux=True)(chains, now.precoder, now.multipliers)
        direction, moments = _ADAM.update(fence(jax.tree.map(jnp.nan_to_num, slope)), moments)
        precoder = _moved(now.precoder, direction, 0.5 * _falling((index + 1) / steps))  # pyright: ignore
        return (Candidate(now.settings, precoder, multipliers), moments, best, best_merit), best_merit

    first = start, _ADAM.init(start.precoder), start, jnp.array(-jnp.inf, float)
    (_, _, best, merit), history = jax.lax.scan(step, first, jnp.arange(steps))
    return best, merit, history
