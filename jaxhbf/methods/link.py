"""Designing the two ends of a link in turn, and the digital matrices that complete them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Inexact, PRNGKeyArray, PyTree

from jaxhbf.channel.modes import Modes, singular_modes
from jaxhbf.hardware.architecture import Aperture, Settings
from jaxhbf.hardware.beamformer import Beamformer, Design
from jaxhbf.kernels.objective import resolvable
from jaxhbf.methods.method import Outcome, Problem, Report
from jaxhbf.methods.rank import feasible
from jaxhbf.numerics import factor, tiny
from jaxhbf.numerics.dense import abs2, adjoint, divide, epsilon, matmul, normalise, resize
from jaxhbf.solvers.allocation import equal_power, mmse_combiner, water_filling


class End(NamedTuple):
    """One end between passes: its hardware, its side of the channel's modes, and a method's own state."""

    aperture: Aperture
    basis: Array
    state: Any


Pass = Callable[[Array, Aperture, Any, Array], tuple[Any, Array, Any]]
"""From (G, aperture, state, index of the pass) to (state, analog matrix, output)."""


def link_modes(problem: Problem) -> Modes:
    """The channel's modes, at least one for each stream, with the SNR folded in."""
    modes = singular_modes(problem.channel, problem.streams)
    return modes._replace(gains=jnp.sqrt(problem.snr) * modes.gains)


def _view(basis: Array, analog: Array) -> tuple[Array, Array]:
    """The modes as seen through orthonormal combinations of the chains, and those combinations."""
    root = tiny.whitener(analog)
    return matmul(matmul(adjoint(basis), analog), root), root


def stream_amplitudes(gains: Float[Array, "k stream"], water: bool) -> Float[Array, "k stream"]:
    """The root of each stream's power, from its amplitude gain."""
    return jnp.sqrt(water_filling(gains**2) if water else equal_power(normalise(gains, 1) ** 2))


def alternate(
    modes: Modes, ends: list[End], run: Pass, *, streams: int, rows: int, passes: int, water: bool
) -> tuple[list[Any], PyTree]:
    """Run `passes` passes, on the transmitter and the receiver in turn. Gives their states and all outputs.

    The first pass sees the strongest `rows` modes through an ideal receiver. Each later one sees
    the streams that the other end now sends, which by reciprocity is the same problem. Ends of one
    shape share one compiled loop.
    """
    count = modes.gains.shape[1]
    width = max(count, *(end.aperture.chains for end in ends))
    later_rows = rows if rows <= 2 * streams else streams

    def one_pass(carry: tuple, index: Array) -> tuple[tuple, Any]:
        near, far, mix, far_view = carry
        gains = resolvable(matmul(mix, adjoint(near.basis)))
        state, analog, output = run(gains, near.aperture, near.state, index)
        view = _view(near.basis, analog)[0]
        arriving = modes.gains[..., None] * view
        _, values, right = factor.svd(matmul(adjoint(far_view), arriving))
        sent = stream_amplitudes(values[:, :streams], water)[..., None] * right[:, :streams]
        mix = resize(matmul(sent, adjoint(arriving)), later_rows, 1)
        return (far, near._replace(state=state), mix, resize(view, width, 2)), output

    def one_round(carry: tuple, indices: Array) -> tuple[tuple, Any]:
        carry, first = one_pass(carry, indices[0])
        carry, second = one_pass(carry, indices[1])
        return carry, jax.tree.map(lambda *parts: jnp.stack(parts), first, second)

    ideal = jnp.eye(count, width, dtype=modes.tx.dtype)[None] * jnp.ones_like(modes.gains)[..., None]
    carry: Any = (*ends, (ideal[..., :count] * modes.gains[..., None])[:, :rows] / streams**0.5, ideal)
    if later_rows != rows:
        assert passes == 2, "the shapes change after the first pass"
        carry, outputs = one_round(carry, jnp.arange(2))
    elif ends[0].aperture.antennas == ends[1].aperture.antennas:
        carry, outputs = jax.lax.scan(one_pass, carry, jnp.arange(passes))
    else:
        carry, outputs = jax.lax.scan(one_round, carry, jnp.arange(passes).reshape(-1, 2))
        outputs = jax.tree.map(lambda part: part.reshape(passes, *part.shape[2:]), outputs)
    return [carry[0].state, carry[1].state], outputs


def unit_power(analog: Array | None, digital: Complex[Array, "k chain stream"]) -> Complex[Array, "k chain stream"]:
    """`digital`, scaled so that the precoder's power is just under one despite rounding."""
    power = abs2(Beamformer(analog, digital).matrix).sum((1, 2), keepdims=True)
    # Rounding grows with how much the chains cancel each other.
    reach = 1.0 if analog is None else abs2(analog).sum(-2).max()
    cancellation = jnp.sqrt(divide(reach * abs2(digital).sum((1, 2), keepdims=True), power))
    return digital * divide(1 - 4 * epsilon() * (1 + cancellation), jnp.sqrt(power))


def complete_link(problem: Problem, modes: Modes, settings: list[Settings], report: Report, *, water: bool) -> Design:
    """The design with the best digital matrices for the analog ones: the strongest modes, and MMSE."""
    tx, rx = (problem.architecture.analog(*end) for end in zip(settings, problem.apertures, strict=True))
    (tx_view, tx_root), (rx_view, rx_root) = _view(modes.tx, tx), _view(modes.rx, rx)
    left, values, right = factor.svd(matmul(adjoint(rx_view), modes.gains[..., None] * tx_view))
    left, values, right = (
        left[..., : problem.streams],
        values[:, : problem.streams],
        right[:, : problem.streams],
    )
    amplitudes = stream_amplitudes(values, water)
    precoder = unit_power(tx, matmul(tx_root, adjoint(right) * amplitudes[:, None]))
    combiner = matmul(rx_root, mmse_combiner(left * (values * amplitudes)[:, None]))
    return Design(
        Beamformer(tx, precoder, settings[0]),
        Beamformer(rx, combiner, settings[1]),
        report.status.max(),
        *report[1:],
    )


def design_link(
    problem: Problem,
    key: PRNGKeyArray,
    design_end: Callable[[Inexact[Array, "..."], Aperture, Any, PRNGKeyArray], Outcome],
    *,
    water: bool = False,
    hints: tuple[Any, Any] = (None, None),
) -> Design:
    """The paper's Algorithm 3: `design_end(G, aperture, hint, key)` for the precoder, then the combiner."""
    modes, architecture = link_modes(problem), problem.architecture

    def run(gains: Array, aperture: Aperture, state: tuple, index: Array) -> tuple[tuple, Array, Report]:
        settings, report = design_end(gains, aperture, state[1], jax.random.fold_in(key, index))
        settings = feasible(architecture, settings, aperture)
        return (settings, state[1]), architecture.analog(settings, aperture), report

    ends = [
        End(aperture, basis, (architecture.initial(key, aperture), hint))
        for aperture, basis, hint in zip(problem.apertures, (modes.tx, modes.rx), hints, strict=True)
    ]
    rows = modes.gains.shape[1]
    states, report = alternate(modes, ends, run, streams=problem.streams, rows=rows, passes=2, water=water)
    return complete_link(problem, modes, [state[0] for state in states], report, water=water)


def digital_optimum(gains: Complex[Array, "k row antenna"], streams: int) -> Complex[Array, "k antenna stream"]:
    """The orthonormal beams of a fully digital end. The rows of a pass's G are its modes, strongest first."""
    beams = adjoint(gains[:, :streams])
    return normalise(beams, 1) * (equal_power(abs2(beams).sum(1)) > 0)[:, None]
