"""How a link's digital matrices move with the channel and with the analog matrices.

The precoder is `V diag(a)`: eigenvectors of `G = M^H M`, for the channel M between the chains, and the roots of their
powers. They are read off the design that was found, so its free phases need no matching. The derivative of an SVD
divides by the gap between every two modes. Only the gaps between a mode with power and one without reach the rate.
"""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from jaxhbf.channel.channel import Channel
from jaxhbf.channel.modes import FEW_MODES, reverse
from jaxhbf.hardware.beamformer import Beamformer
from jaxhbf.methods.derivatives.tangents import change, constant, held, tied
from jaxhbf.methods.problem import Problem
from jaxhbf.numerics import factor, tiny
from jaxhbf.numerics.dense import abs2, adjoint, divide, epsilon, matmul, normalise
from jaxhbf.solvers.allocation import mmse_combiner

MOST_STEPS = 300
"""A guard on conjugate gradients. With few modes they take about one step for each mode without power."""


def _conjugate_gradients(operator: Callable[[Array], Array], target: Array) -> Array:
    """Solve a positive system for each (subcarrier, :, stream). Each has its own step lengths, and stops on its own."""

    def dot(left: Array, right: Array) -> Array:
        return (left.conj() * right).real.sum(1, keepdims=True)

    def step(state: tuple) -> tuple:
        point, residual, direction, size, count = state
        pushed = operator(direction)
        length = divide(size, dot(direction, pushed))
        residual = residual - length * pushed
        left = dot(residual, residual)
        left = jnp.where((length > 0) & (left > epsilon() ** (4 / 3)), left, 0)
        return point + length * direction, residual, residual + divide(left, size) * direction, left, count + 1

    unit = normalise(target, 1)
    start = jnp.zeros_like(unit), unit, unit, dot(unit, unit), 0
    found = jax.lax.while_loop(lambda state: state[3].any() & (state[4] < MOST_STEPS), step, start)[0]
    return found * dot(unit, target)


def _towards_the_rest(channel: Channel, beams: Array, scale: Array, pull: Array) -> Array:
    """`(1 - G / gain)^-1 pull` outside the span of the beams, where `scale` is one over each gain's root.

    With `G = Z^H Z` there, that is `pull + Z^H (gain - Z Z^H)^-1 Z pull`, and Z has few rows if the channel has.
    """
    rest = channel.right
    if channel.left is not None:
        rest = matmul(constant(factor.triangle, channel.left), rest)
    rest = rest - matmul(matmul(rest, beams), adjoint(beams))
    gram = matmul(rest, adjoint(rest)) if rest.shape[1] <= FEW_MODES else None

    def back(vectors: Array) -> Array:
        return adjoint(matmul(adjoint(vectors), rest))

    def operator(vectors: Array) -> Array:
        pushed = matmul(rest, back(vectors * scale)) if gram is None else matmul(gram, vectors * scale)
        # At a tie with a mode that has no power, there is no derivative. The margin keeps the answer finite there.
        return (1 + epsilon() ** (2 / 3)) * vectors - pushed * scale

    pull = pull - matmul(beams, matmul(adjoint(beams), pull))
    target = matmul(rest, pull) * scale
    solved = jax.lax.custom_linear_solve(operator, target, _conjugate_gradients, _conjugate_gradients)
    return pull + back(solved * scale)


def _gram_change(matrix: Array) -> Array:
    half = matmul(adjoint(held(matrix)), change(matrix))
    return half + adjoint(half)


def strongest_streams(
    channel: Channel, snr: Float[Array, ""], found: Complex[Array, "k tx stream"], water: bool
) -> Complex[Array, "k tx stream"]:
    """`found`, the strongest modes with their powers, right to first order in the channel and the SNR."""
    found, fixed = held((found, channel))
    beams = normalise(found, 1)
    heard = channel @ beams
    values = held((normalise(heard, 1).conj() * heard).real.sum(1, keepdims=True))
    alive = values > 100 * epsilon() * values.max(2, keepdims=True)
    beams, scale = beams * alive, divide(alive, values)
    amplitudes = jnp.sqrt(abs2(found).sum(1, keepdims=True)) * alive
    # dG v / gain. Within the beams' span it is taken from the receiver's side, where weak modes keep their digits.
    pull = change(reverse(channel, heard * scale)) * scale
    overlap = _gram_change(heard * scale)
    moved = _towards_the_rest(fixed, beams, scale, pull) * amplitudes

    # The streams turn into each other. That changes no rate, and between modes that tie it is left out.
    ratio = values.swapaxes(1, 2) * scale * alive.swapaxes(1, 2)
    apart = abs(1 - ratio**2) > epsilon() ** (1 / 3)
    within = overlap * jnp.where(apart, ratio / jnp.where(apart, 1 - ratio**2, 1), 0) * amplitudes.swapaxes(1, 2)
    if water:
        # The powers are `level - 1 / gain`, whose divided differences need no gap.
        identity = jnp.eye(found.shape[2])[None] * alive
        floors = scale / jnp.sqrt(held(snr))
        sunk = (overlap + identity * (change(snr) / held(snr))) * floors * floors.swapaxes(1, 2)
        level = divide((sunk * identity).sum((1, 2), keepdims=True), alive.sum(2, keepdims=True))
        within += (sunk - level * identity) * divide(1, amplitudes + amplitudes.swapaxes(1, 2))
    return tied(found, moved + matmul(beams, within))


def _times(matrix: Array | None, other: Array) -> Array:
    return other if matrix is None else matmul(matrix, other)


def link_digital(problem: Problem, tx: Beamformer, rx: Beamformer, water: bool | None) -> tuple[Array, Array]:
    """The two digital matrices that were found, right to first order in the problem and the analog matrices.

    `water` tells how the power was shared. With `None` the precoder was given, and only the combiner follows.
    """
    channel, precoder = problem.channel, tx.digital
    tx_root, rx_root = (None if end.analog is None else tiny.whitener(end.analog) for end in (tx, rx))
    if tx.analog is not None:
        channel = dataclasses.replace(channel, right=matmul(channel.right, tx.analog))
    if rx.analog is not None and rx_root is not None:
        heard = adjoint(rx.analog) + 0j
        heard = matmul(heard if channel.left is None else matmul(heard, channel.left), channel.right)
        channel = dataclasses.replace(channel, left=None, right=matmul(adjoint(rx_root), heard))
    if water is not None:
        whitened, found = channel, precoder + 0j
        if tx.analog is not None and tx_root is not None:
            whitened = dataclasses.replace(channel, right=matmul(channel.right, tx_root))
            found = matmul(adjoint(tx_root), matmul(matmul(adjoint(tx.analog), tx.analog), found))
        precoder = _times(tx_root, strongest_streams(whitened, problem.snr, found, water))
    heard = jnp.sqrt(problem.snr) * (channel @ precoder)
    if water is None:
        return precoder, _times(rx_root, mmse_combiner(heard))
    # Modes arrive orthogonal, so the inverse in the MMSE combiner `J (I + J^H J)^-1` is diagonal.
    inverse = 1 / (1 + abs2(held(heard)).sum(1, keepdims=True))
    return precoder, _times(rx_root, (heard - matmul(held(heard) * inverse, _gram_change(heard))) * inverse)
