"""Feasible settings whose analog matrix has full rank."""

import dataclasses

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Inexact, PRNGKeyArray

from jaxhbf.hardware.architecture import Aperture, Architecture, Settings
from jaxhbf.numerics import tiny
from jaxhbf.numerics.dense import abs2, adjoint, matmul

DRAWS = 64


def _independent_chains(analog: Inexact[Array, "antenna chain"]) -> Bool[Array, " chain"]:
    """Whether each column lies outside the span of those before it."""
    return jnp.diagonal(tiny.whitener(analog)) != 0


def has_full_rank(analog: Inexact[Array, "antenna chain"]) -> Bool[Array, ""]:
    """Whether the columns are independent."""
    return _independent_chains(analog).all()


def take_rows(settings: Settings, options: Settings, choice: Array, changed: Array) -> Settings:
    """`settings`, where each `changed` antenna takes the option that `choice` gives for it."""
    antennas = jnp.arange(len(choice))
    return settings | {
        name: jnp.where(changed.reshape(-1, *[1] * (values.ndim - 2)), values[choice, antennas], settings[name])
        for name, values in options.items()
    }


def feasible(architecture: Architecture, settings: Settings, aperture: Aperture) -> Settings:
    """The nearest settings, with as few antennas changed as it takes to make the chains independent.

    Rounding can leave a chain empty or two chains equal. Each repair gives one antenna a row outside
    the span of the other rows, taking it from an antenna whose own row is redundant. With delays the
    rank is that at the carrier.
    """
    settings = architecture.nearest(settings, aperture)
    if not architecture.alternatives(settings, aperture):
        return settings
    centre = aperture if aperture.carrier is None else dataclasses.replace(aperture, frequencies=aperture.carrier[None])

    def matrix(settings: Settings) -> Array:
        return architecture.analog(settings, centre).reshape(aperture.antennas, aperture.chains)

    def repair(state: tuple[Settings, Array, Array]) -> tuple[Settings, Array, Array]:
        settings, attempts, _ = state
        analog, options = matrix(settings), architecture.alternatives(settings, aperture)
        values, vectors = jnp.linalg.eigh(matmul(adjoint(analog), analog), symmetrize_input=False)
        null = values <= tiny.RANK_TOLERANCE * values[-1]
        leverage = (abs2(matmul(analog, vectors)) / jnp.where(null, jnp.inf, values)[None]).sum(1)
        outside = jax.vmap(lambda option: (abs2(matmul(matrix(settings | option), vectors)) * null[None]).sum(1))(
            options
        )
        antenna = (outside.max(0) * (1 - leverage)).argmax()
        changed = null.any() & (jnp.arange(aperture.antennas) == antenna)
        return take_rows(settings, options, outside.argmax(0), changed), attempts + 1, null.any()

    start = (settings, jnp.array(0), jnp.array(True))
    return jax.lax.while_loop(lambda state: state[2] & (state[1] < 2 * aperture.chains), repair, start)[0]


def any_feasible(architecture: Architecture, aperture: Aperture, key: PRNGKeyArray) -> Settings:
    """Random feasible settings with independent chains.

    Hardware without `alternatives` cannot be repaired. It gets the first of many draws that has the highest rank. They
    stray ever further from its initial settings, which may all round to the same ones.
    """
    first = feasible(architecture, architecture.initial(key, aperture), aperture)
    if not first or architecture.alternatives(first, aperture):
        return first

    def drawn(key: PRNGKeyArray, spread: Array) -> tuple[Settings, Array]:
        initial = architecture.initial(key, aperture)
        keys = dict(zip(initial, jax.random.split(key, len(initial)), strict=True))
        step = {name: spread * jax.random.normal(keys[name], value.shape) for name, value in initial.items()}
        settings = architecture.nearest(architecture.move(initial, step, aperture, jnp.zeros(())), aperture)
        analog = architecture.analog(settings, aperture).reshape(-1, aperture.antennas, aperture.chains)[0]
        return settings, _independent_chains(analog).sum()

    settings, ranks = jax.vmap(drawn)(jax.random.split(key, DRAWS), jnp.linspace(0, 2, DRAWS))
    return jax.tree.map(lambda leaf: leaf[ranks.argmax()], settings)
