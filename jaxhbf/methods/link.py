"""Designing the two ends of a link in turn, and the digital matrices that complete them.

A channel of few modes is handled in their coordinates. One of many is never decomposed: only the first pass needs
modes or `H^H H`, and all that follows needs just `H F` and `H^H W`, which are exact.
"""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, PRNGKeyArray, PyTree

from jaxhbf.channel.modes import Modes, has_many_modes, reverse, singular_modes, strongest_modes, transmit_root
from jaxhbf.hardware.architecture import Aperture, Architecture, Settings
from jaxhbf.hardware.beamformer import Beamformer, Design
from jaxhbf.hardware.digital import Digital
from jaxhbf.kernels.carried_flips import headroom
from jaxhbf.kernels.objective import resolvable
from jaxhbf.methods.derivatives.tangents import without_derivative
from jaxhbf.methods.method import Outcome, Problem, Report
from jaxhbf.methods.rank import feasible
from jaxhbf.numerics import factor, tiny
from jaxhbf.numerics.dense import abs2, adjoint, divide, epsilon, matmul, normalise, resize
from jaxhbf.solvers.allocation import equal_power, mmse_combiner, water_filling

CONVERGED = 5e-4
"""The tolerance of the strongest among many modes. It keeps their rate well within 0.1% of the optimum."""


class End(NamedTuple):
    """One end between passes: its hardware, its side of the channel's modes, and a method's own state."""

    aperture: Aperture
    basis: Array
    state: Any


Pass = Callable[[Array, Aperture, Any, Array], tuple[Any, Array, Any]]
"""From (G, aperture, state, index of the pass) to (state, analog matrix, output)."""


def link_modes(problem: Problem, tolerance: float = CONVERGED) -> Modes:
    """The channel's modes, at least one for each stream, with the SNR folded in. Of many, only the strongest."""
    channel = problem.channel
    many = has_many_modes(channel, max(problem.streams, *(end.rf_chains for end in problem.architectures)))
    modes = strongest_modes(channel, problem.streams, tolerance) if many else singular_modes(channel, problem.streams)
    return modes.scaled(jnp.sqrt(problem.snr))


def _view(modes: Modes, basis: Array, analog: Array) -> tuple[Array, Array]:
    """The modes, or the antennas if they are many, through orthonormal combinations of the chains; and those."""
    root = tiny.whitener(analog)
    if modes.whole is None:
        return matmul(matmul(adjoint(basis), analog), root), root
    return jnp.broadcast_to(matmul(analog, root), (len(basis), *analog.shape[-2:])), root


def _arriving(modes: Modes, view: Array, transmit: bool | Array) -> Array:
    """What reaches the other end from one end's view."""
    if modes.whole is None:
        return modes.gains[..., None] * view
    forward, backward, view = modes.whole.__matmul__, partial(reverse, modes.whole), modes.amplitude * view
    if isinstance(transmit, bool):
        return forward(view) if transmit else backward(view)
    return jax.lax.cond(transmit, forward, backward, view)


def _first_pass(modes: Modes, rows: int | None, streams: int, width: int, ordered: bool) -> tuple[Array, Array]:
    """The first G in the coordinates of `_view`, and the ideal receiver's view if those are the modes'."""
    if modes.whole is None:
        count = modes.gains.shape[1]
        ideal = jnp.eye(count, width, dtype=modes.tx.dtype)[None] * jnp.ones_like(modes.gains)[..., None]
        return (ideal[..., :count] * modes.gains[..., None])[:, :rows] / streams**0.5, ideal
    if rows is None:
        gains = modes.amplitude * transmit_root(modes.whole, modes.tx[..., :streams] if ordered else None)
    else:
        gains = (modes.gains[..., None] * adjoint(modes.tx))[:, :rows]
    return gains / streams**0.5, jnp.zeros((*modes.rx.shape[:2], width), modes.rx.dtype)


def stream_amplitudes(gains: Float[Array, "k stream"], water: bool) -> Float[Array, "k stream"]:
    """The root of each stream's power, from its amplitude gain."""
    return jnp.sqrt(water_filling(gains**2) if water else equal_power(normalise(gains, 1) ** 2))


def _digital_pass(gains: Array, _: Aperture, state: Any, __: Array) -> tuple[Any, Array, None]:
    """A fully digital end opposite a hybrid one follows it on every subcarrier."""
    return state, tiny.orthonormal(adjoint(gains)), None


def passes_for(problem: Problem, run: Callable[..., tuple[Any, Array, Any]]) -> list[Pass]:
    """Each end's pass: `run` with that end's hardware as its first argument. Like ends share one."""
    if problem.rx_architecture is None:
        return [partial(run, problem.architecture)] * 2
    return [_digital_pass if isinstance(end, Digital) else partial(run, end) for end in problem.architectures]


def _layout(end: End) -> tuple:
    """What must agree for two ends to share a compiled pass."""
    return jax.tree.structure(end), [jnp.shape(leaf) for leaf in jax.tree.leaves(end)]


def alternate(
    modes: Modes,
    ends: list[End],
    run: Pass | list[Pass],
    *,
    streams: int,
    rows: int | None,
    passes: int,
    water: bool,
    ordered: bool = True,
) -> tuple[list[Any], PyTree]:
    """Run `passes` passes, on the transmitter and the receiver in turn. Gives their states and all outputs.

    The first pass sees the strongest `rows` modes, or with `None` the whole channel, through an ideal receiver.
    Each later one sees the streams that the other end now sends, which by reciprocity is the same
    problem. `run` is one pass, or each end's. Ends of one shape and one pass share one compiled loop.
    `ordered` is that of `design_link`.
    """
    few, runs = modes.whole is None, run if isinstance(run, list) else [run, run]
    width = max(modes.gains.shape[1] if few else 0, *(end.aperture.chains for end in ends))
    carry: Any = (*ends, *_first_pass(modes, rows, streams, width, ordered))
    rows = int(carry[2].shape[1])
    alike = _layout(ends[0]) == _layout(ends[1]) and runs[0] is runs[1]
    # Padding the later passes to the first one's rows saves compiling it apart, but slows them.
    later_rows = rows if rows <= 2 * streams and (few or not alike) else streams

    def one_pass(carry: tuple, index: Array, transmit: bool | None = None) -> tuple[tuple, Any]:
        near, far, mix, far_view = carry
        gains = matmul(mix, adjoint(near.basis)) if few else mix
        own = runs[transmit is False]
        state, analog, output = own(resolvable(gains, headroom(gains.shape)), near.aperture, near.state, index)
        view = _view(modes, near.basis, analog)[0]
        arriving = _arriving(modes, view, index % 2 == 0 if transmit is None else transmit)
        if not few:
            # The ideal receiver hears all that arrives.
            far_view = jnp.where(index == 0, tiny.orthonormal(arriving), far_view)
        _, values, right = factor.svd(matmul(adjoint(far_view), arriving))
        sent = stream_amplitudes(values[:, :streams], water)[..., None] * right[:, :streams]
        mix = resize(matmul(sent, adjoint(arriving)), later_rows, 1)
        return (far, near._replace(state=state), mix, resize(view, width, 2)), output

    def one_round(carry: tuple, indices: Array) -> tuple[tuple, Any]:
        carry, first = one_pass(carry, indices[0], True)
        carry, second = one_pass(carry, indices[1], False)
        # A digital end has no solver, and reports no steps.
        first, second = (
            jax.tree.map(jnp.zeros_like, other) if own is None else own
            for own, other in ((first, second), (second, first))
        )
        return carry, jax.tree.map(lambda *parts: jnp.stack(parts), first, second)

    if later_rows != rows and passes == 2:
        carry, outputs = one_round(carry, jnp.arange(2))
    elif later_rows != rows:
        assert alike, "the shapes change after the first pass"
        carry, first = one_pass(carry, jnp.array(0), True)
        carry, outputs = jax.lax.scan(one_pass, carry, jnp.arange(1, passes))
        outputs = jax.tree.map(lambda one, rest: jnp.concatenate([one[None], rest]), first, outputs)
    elif alike:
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
    hardware = problem.architectures
    tx, rx = (
        end.analog(own, aperture) for end, own, aperture in zip(hardware, settings, problem.apertures, strict=True)
    )
    digital = [isinstance(end, Digital) and problem.rx_architecture is not None for end in hardware]
    # Opposite a hybrid end, a digital one needs only the span of what that end's chains reach.
    if digital == [True, False]:
        tx = tiny.orthonormal(reverse(problem.channel, rx + 0j))
    elif digital == [False, True]:
        rx = tiny.orthonormal(problem.channel @ tx)
    (tx_view, tx_root), (rx_view, rx_root) = _view(modes, modes.tx, tx), _view(modes, modes.rx, rx)
    left, values, right = factor.svd(matmul(adjoint(rx_view), _arriving(modes, tx_view, True)))
    left, values, right = (
        left[..., : problem.streams],
        values[:, : problem.streams],
        right[:, : problem.streams],
    )
    amplitudes = stream_amplitudes(values, water)
    precoder = unit_power(tx, matmul(tx_root, adjoint(right) * amplitudes[:, None]))
    combiner = matmul(rx_root, mmse_combiner(left * (values * amplitudes)[:, None]))
    ends = Beamformer(tx, precoder, settings[0]), Beamformer(rx, combiner, settings[1])
    tx, rx = (Beamformer(None, end.matrix) if whole else end for end, whole in zip(ends, digital, strict=True))
    return Design(tx, rx, report.status.max(), *report[1:])


def design_link(
    problem: Problem,
    key: PRNGKeyArray,
    design_end: Callable[..., Outcome],
    *,
    water: bool = False,
    hints: tuple[Any, Any] = (None, None),
    ordered: bool = True,
) -> Design:
    """The paper's Algorithm 3: `design_end(G, aperture, hint, key)` for the precoder, then the combiner.

    The first rows of G are the strongest modes, one for each stream. A method that depends on G only
    through `G^H G` says `ordered=False`, which saves finding them among many.

    If `design_end` has a further argument named `hardware`, it is given that end's architecture. A method that
    reads the hardware only there, and the chains only from the aperture, can set `unlike_ends`.
    """
    modes, asks = link_modes(problem), "hardware" in inspect.signature(design_end).parameters

    def run(
        architecture: Architecture, gains: Array, aperture: Aperture, state: tuple, index: Array
    ) -> tuple[tuple, Array, Report]:
        named = {"hardware": architecture} if asks else {}
        settings, report = design_end(gains, aperture, state[1], jax.random.fold_in(key, index), **named)
        settings = feasible(architecture, settings, aperture)
        return (settings, state[1]), architecture.analog(settings, aperture), report

    ends = [
        End(aperture, basis, (architecture.initial(key, aperture), hint))
        for architecture, aperture, basis, hint in zip(
            problem.architectures, problem.apertures, (modes.tx, modes.rx), hints, strict=True
        )
    ]
    states, report = alternate(
        modes,
        ends,
        passes_for(problem, run),
        streams=problem.streams,
        rows=None,
        passes=2,
        water=water,
        ordered=ordered,
    )
    reason = "design_link has no derivative: compute the settings in your method, and pass them to complete."
    return without_derivative(reason, complete_link(problem, modes, [one[0] for one in states], report, water=water))


def digital_optimum(gains: Complex[Array, "k row antenna"], streams: int) -> Complex[Array, "k antenna stream"]:
    """The orthonormal beams of a fully digital end. A pass's G begins with its strongest modes."""
    beams = adjoint(gains[:, :streams])
    return normalise(beams, 1) * (equal_power(abs2(beams).sum(1)) > 0)[:, None]
