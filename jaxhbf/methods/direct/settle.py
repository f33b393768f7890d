"""Local search on any architecture's discrete settings, with exact scores."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxhbf.hardware.architecture import Aperture, Architecture, Settings, Tapped
from jaxhbf.kernels.analog_rate import AnalogRate
from jaxhbf.kernels.replacements import replacements
from jaxhbf.methods.rank import has_full_rank, take_rows
from jaxhbf.solvers.solution import Solution, improve

SHRINK = 3
ENOUGH = 0.4
"""The share of the sum of their separate gains that changes must keep when they are made together."""


def settle(
    architecture: Architecture, aperture: Aperture, objective: AnalogRate, start: Settings, steps: int
) -> Solution:
    """Score every single change, and make the best ones together, until no change gains.

    Changes at different antennas hardly interact, so one scoring pays for many. If together they gain
    too little, the best third is tried, and so on down to the single best, whose gain is exact.
    """

    def matrix(settings: Settings) -> Array | Tapped:
        # At feasible settings the relaxed matrix is the true one, and with delays its form is cheaper.
        relaxed = architecture.relaxed(settings, aperture, jnp.array(1.0))[0]
        return relaxed if isinstance(relaxed, Tapped) else architecture.analog(settings, aperture)

    def update(settings: Settings) -> tuple[Settings, Array]:
        options = architecture.alternatives(settings, aperture)
        if not options:
            return settings, objective(architecture.analog(settings, aperture))

        analog = architecture.analog(settings, aperture)
        value, scores = replacements(objective, analog, lambda option: matrix(settings | option), options)
        gains = jnp.nan_to_num(scores, nan=-jnp.inf) - value
        choice, gain = gains.argmax(0), gains.max(0)
        place = (-gain).argsort().argsort()

        def attempt(state: tuple) -> tuple:
            count = state[0]
            changed = (place < count) & (gain > 0)
            trial = take_rows(settings, options, choice, changed)
            analog = architecture.analog(trial, aperture)
            # Each change alone keeps the rank, but together they may not.
            reached = jnp.where(
                has_full_rank(analog if analog.ndim == 2 else analog[0]), objective(matrix(trial)), -jnp.inf
            )
            enough = reached - value >= ENOUGH * jnp.where(changed, gain, 0).sum()
            return jnp.where(enough | (count <= 1), 0, (count + SHRINK - 1) // SHRINK), trial, reached

        return jax.lax.while_loop(lambda state: state[0] > 0, attempt, ((gain > 0).sum(), settings, value))[1:]

    found = improve(update, start, -jnp.inf, steps=steps, tolerance=1e-4)
    # The search has no use for the start's value, so this costs nothing unless the history is kept.
    return found._replace(history=found.history.at[0].set(objective(matrix(start))))
