"""The paper's Algorithm 3: design the analog precoder, then the analog combiner, then the digital matrices."""

import inspect
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, PRNGKeyArray

from jaxhbf.hardware.architecture import Aperture, Architecture, Settings
from jaxhbf.hardware.beamformer import Design
from jaxhbf.kernels.analog_rate import resolvable
from jaxhbf.methods.alternation import Side, alternate, link_modes, passes_for
from jaxhbf.methods.derivatives.tangents import without_derivative
from jaxhbf.methods.method import EndDesign
from jaxhbf.methods.problem import Problem, Report, design_of, digital_stage
from jaxhbf.methods.rank import feasible
from jaxhbf.numerics.dense import abs2, adjoint, normalise
from jaxhbf.solvers.allocation import equal_power
from jaxhbf.topology.link import Link
from jaxhbf.topology.topology import Network


def _feasible_end(
    design_end: Callable[..., EndDesign],
    hardware: Architecture,
    gains: Array,
    aperture: Aperture,
    hint: Any,
    key: PRNGKeyArray,
) -> EndDesign:
    named = {"hardware": hardware} if "hardware" in inspect.signature(design_end).parameters else {}
    settings, report = design_end(gains, aperture, hint, key, **named)
    return feasible(hardware, settings, aperture), report


def design_link(
    problem: Problem,
    key: PRNGKeyArray,
    design_end: Callable[..., EndDesign],
    *,
    water: bool = False,
    hints: tuple[Any, Any] = (None, None),
    ordered: bool = True,
) -> Design:
    """The paper's Algorithm 3, with `design_end(G, aperture, hint, key)` for the analog matrix of each end.

    1. The analog precoder is designed for G, the channel with the SNR per stream folded in, for an ideal receiver.
    2. The analog combiner is designed for G, the streams that arrive from that precoder.
    3. The digital precoder takes the strongest modes between the two, and the digital combiner is MMSE.

    Args:
        problem: What the method was given.
        key: The source of randomness.
        design_end: Gives (settings, `Report`). If it has a further argument named `hardware`, it is given that end's
            architecture. A method that reads the hardware only there can set `unlike_ends`.
        water: Water-fill the streams' powers, which are otherwise equal.
        hints: Anything for the transmitter and for the receiver, such as the directions of paths.
        ordered: The first rows of G are the strongest modes, one for each stream. A method that depends on G only
            through `G^H G` can turn this off, which saves finding them among many.
    """

    def one_end(
        hardware: Architecture, gains: Array, aperture: Aperture, state: tuple[Settings, Any], index: Array
    ) -> tuple[tuple[Settings, Any], Array, Report]:
        hint = state[1]
        settings, report = _feasible_end(design_end, hardware, gains, aperture, hint, jax.random.fold_in(key, index))
        return (settings, hint), hardware.analog(settings, aperture), report

    searched = problem.searched
    modes = link_modes(searched)
    ends = zip(problem.architectures, searched.apertures, (modes.tx, modes.rx), hints, strict=True)
    sides = [Side(aperture, basis, (hardware.initial(key, aperture), hint)) for hardware, aperture, basis, hint in ends]
    runs = passes_for(problem, one_end)
    states, report = alternate(modes, sides, runs, streams=problem.streams, water=water, ordered=ordered)
    design = design_of(problem, [settings for settings, _ in states], report, water_filling=water)
    reason = "design_link has no derivative: compute the settings in your method, and pass them to complete."
    return without_derivative(reason, design)


def design_ends(
    problem: Problem,
    key: PRNGKeyArray,
    design_end: Callable[..., EndDesign],
    *,
    water: bool = False,
    hints: tuple[Any, Any] = (None, None),
) -> Design:
    """`design_link` for a `design_end` that depends only on `G^H G`, and so serves several users too.

    There, G has each user's channel. In a downlink the SNR is shared by weight, and WMMSE gives the digital precoder.
    In an uplink each user has all of it, so that at equal weights a link's objective is the sum rate of `sic`.
    """
    if isinstance(problem.topology, Link):
        return design_link(problem, key, design_end, water=water, hints=hints, ordered=False)
    whole = problem.weights.max() if problem.topology.sender else problem.weights.sum()
    searched, shares = problem.searched, jnp.sqrt(problem.weights / whole)
    gains = resolvable(searched.user_gains * shares[None, :, None])
    settings, report = _feasible_end(design_end, problem.architecture, gains, searched.apertures[0], hints[0], key)
    return design_of(problem, [settings], report)


def fit_digital_optimum(
    problem: Problem,
    key: PRNGKeyArray,
    fit_end: Callable[..., EndDesign],
    *,
    water: bool,
    hints: tuple[Any, Any] = (None, None),
) -> Design:
    """`design_link` for a `fit_end` that is given the fully digital beams (antenna, subcarrier, stream) in place of G.

    In a downlink those are the precoder of WMMSE, and WMMSE on the effective channel then gives the digital precoder.
    In an uplink they are the MMSE combiner.
    """

    def design_end(gains: Array, aperture: Aperture, hint: Any, key: PRNGKeyArray, hardware: Architecture) -> EndDesign:
        return fit_end(digital_optimum(gains, problem.streams).swapaxes(0, 1), aperture, hint, key, hardware)

    if isinstance(problem.topology, Link):
        return design_link(problem, key, design_end, water=water, hints=hints)
    searched = problem.searched
    digital = problem.topology.precode(digital_stage(searched), [Network(None, {})]).ends[0]
    target = problem.streams**0.5 * digital.matrix.swapaxes(0, 1)
    settings, report = _feasible_end(fit_end, problem.architecture, target, searched.apertures[0], hints[0], key)
    return design_of(problem, [settings], report)


def digital_optimum(gains: Complex[Array, "k row antenna"], streams: int) -> Complex[Array, "k antenna stream"]:
    """The orthonormal beams of a fully digital end. A pass's G begins with its strongest modes."""
    beams = adjoint(gains[:, :streams])
    return normalise(beams, 1) * (equal_power(abs2(beams).sum(1)) > 0)[:, None]
