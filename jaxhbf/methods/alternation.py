"""What each end of a link sees while the two are designed in turn.

A channel of few modes is handled in their coordinates. One of many is never decomposed: only the first pass needs
modes or `H^H H`, and all that follows needs just `H F` and `H^H W`, which are exact.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from jaxhbf.channel.modes import Modes, has_many_modes, reverse, singular_modes, strongest_modes, transmit_root
from jaxhbf.hardware.architecture import Aperture
from jaxhbf.hardware.digital import Digital
from jaxhbf.kernels.analog_rate import resolvable
from jaxhbf.kernels.carried_flips import headroom
from jaxhbf.methods.problem import Problem
from jaxhbf.numerics import factor, tiny
from jaxhbf.numerics.dense import adjoint, matmul, resize
from jaxhbf.solvers.allocation import stream_amplitudes

CONVERGED = 5e-4
"""The tolerance of the strongest among many modes. It keeps their rate well within 0.1% of the optimum."""


class Side(NamedTuple):
    """One end between passes: its hardware, its side of the channel's modes, and a method's own state."""

    aperture: Aperture
    basis: Array
    state: Any


Pass = Callable[[Array, Aperture, Any, Array], tuple[Any, Array, Any]]
"""From (G, aperture, state, index of the pass) to (state, analog matrix, output)."""


def link_modes(problem: Problem) -> Modes:
    """The channel's modes, at least one for each stream, with the SNR folded in. Of many, only the strongest."""
    channel = problem.channel
    many = has_many_modes(channel, max(problem.streams, *(end.rf_chains for end in problem.architectures)))
    modes = strongest_modes(channel, problem.streams, CONVERGED) if many else singular_modes(channel, problem.streams)
    return modes.scaled(jnp.sqrt(problem.snr))


def _view(modes: Modes, basis: Array, analog: Array) -> Array:
    """The modes, or the antennas if the modes are many, through orthonormal combinations of the chains."""
    root = tiny.whitener(analog)
    if modes.whole is None:
        return matmul(matmul(adjoint(basis), analog), root)
    return jnp.broadcast_to(matmul(analog, root), (len(basis), *analog.shape[-2:]))


def _arriving(modes: Modes, view: Array, transmit: bool | Array) -> Array:
    """What reaches the other end from one end's view."""
    if modes.whole is None:
        return modes.gains[..., None] * view
    forward, backward, view = modes.whole.__matmul__, partial(reverse, modes.whole), modes.amplitude * view
    if isinstance(transmit, bool):
        return forward(view) if transmit else backward(view)
    return jax.lax.cond(transmit, forward, backward, view)


def _first_pass(modes: Modes, streams: int, width: int, ordered: bool) -> tuple[Array, Array]:
    """The first G in the coordinates of `_view`, and the ideal receiver's view if those are the modes'."""
    if modes.whole is None:
        count = modes.gains.shape[1]
        ideal = jnp.eye(count, width, dtype=modes.tx.dtype)[None] * jnp.ones_like(modes.gains)[..., None]
        return (ideal[..., :count] * modes.gains[..., None]) / streams**0.5, ideal
    gains = modes.amplitude * transmit_root(modes.whole, modes.tx[..., :streams] if ordered else None)
    return gains / streams**0.5, jnp.zeros((*modes.rx.shape[:2], width), modes.rx.dtype)


def _digital_pass(gains: Array, _: Aperture, state: Any, __: Array) -> tuple[Any, Array, None]:
    """A fully digital end opposite a hybrid one follows it on every subcarrier."""
    return state, tiny.orthonormal(adjoint(gains)), None


def passes_for(problem: Problem, run: Callable[..., tuple[Any, Array, Any]]) -> list[Pass]:
    """Each end's pass: `run` with that end's hardware as its first argument. Like ends share one."""
    if problem.rx_architecture is None:
        return [partial(run, problem.architecture)] * 2
    return [_digital_pass if isinstance(end, Digital) else partial(run, end) for end in problem.architectures]


class _Turn(NamedTuple):
    """The end whose turn it is, the other end, the near G in the coordinates of `_view`, and the other's view."""

    near: Side
    far: Side
    gains: Array
    far_view: Array


def alternate(
    modes: Modes, sides: list[Side], runs: list[Pass], *, streams: int, water: bool, ordered: bool = True
) -> tuple[list[Any], PyTree]:
    """A pass at the transmitter, then one at the receiver. Gives their states, and their outputs stacked.

    The first sees the whole channel through an ideal receiver. The second sees the streams that the transmitter now
    sends, which by reciprocity is the same problem.
    `ordered` is that of `design_link`.
    """
    few = modes.whole is None
    width = max(modes.gains.shape[1] if few else 0, *(side.aperture.chains for side in sides))
    first = _Turn(sides[0], sides[1], *_first_pass(modes, streams, width, ordered))
    layouts = [(jax.tree.structure(side), jax.tree.leaves(jax.tree.map(jnp.shape, side))) for side in sides]
    alike, first_rows = layouts[0] == layouts[1] and runs[0] is runs[1], first.gains.shape[1]
    # Padding the second pass to the first one's rows saves compiling it apart, but slows it.
    later_rows = first_rows if first_rows <= 2 * streams and (few or not alike) else streams

    def one_pass(turn: _Turn, index: Array, transmit: bool | None = None) -> tuple[_Turn, Any]:
        near, run = turn.near, runs[transmit is False]
        gains = matmul(turn.gains, adjoint(near.basis)) if few else turn.gains
        state, analog, output = run(resolvable(gains, headroom(gains.shape)), near.aperture, near.state, index)
        view = _view(modes, near.basis, analog)
        arriving = _arriving(modes, view, index % 2 == 0 if transmit is None else transmit)
        # The ideal receiver of the first pass hears all that arrives.
        far_view = turn.far_view if few else jnp.where(index == 0, tiny.orthonormal(arriving), turn.far_view)
        _, values, right = factor.svd(matmul(adjoint(far_view), arriving))
        sent = stream_amplitudes(values[:, :streams], water)[..., None] * right[:, :streams]
        next_gains = resize(matmul(sent, adjoint(arriving)), later_rows, 1)
        return _Turn(turn.far, near._replace(state=state), next_gains, resize(view, width, 2)), output

    if alike and later_rows == first_rows:
        last, outputs = jax.lax.scan(one_pass, first, jnp.arange(2))
    else:
        turn, sent = one_pass(first, jnp.array(0), True)
        last, received = one_pass(turn, jnp.array(1), False)
        # A fully digital end has no solver, and reports no steps.
        sent = jax.tree.map(jnp.zeros_like, received) if sent is None else sent
        received = jax.tree.map(jnp.zeros_like, sent) if received is None else received
        outputs = jax.tree.map(lambda *parts: jnp.stack(parts), sent, received)
    return [last.near.state, last.far.state], outputs
