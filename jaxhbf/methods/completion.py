"""The best digital matrices behind any analog ones."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from jaxhbf.hardware.architecture import Settings
from jaxhbf.hardware.beamformer import Beamformer, Design
from jaxhbf.methods.derivatives.attach import digital_follows
from jaxhbf.methods.derivatives.tangents import constant, without_derivative
from jaxhbf.methods.downlink import effective_channel
from jaxhbf.methods.link import stream_amplitudes, unit_power
from jaxhbf.methods.method import Problem, Report
from jaxhbf.methods.users import Network, complete_users, network, with_combiners
from jaxhbf.numerics import checks, factor, tiny
from jaxhbf.numerics.dense import adjoint, matmul
from jaxhbf.numerics.types import ComplexArray
from jaxhbf.solvers.allocation import mmse_combiner
from jaxhbf.solvers.wmmse import wmmse

End = Settings | Beamformer | ComplexArray


def _network(problem: Problem, end: int, given: End) -> tuple[Array, Settings]:
    """The matrix that the missing digital one goes behind, and the settings that make it."""
    if isinstance(given, Beamformer):
        return given.matrix, given.settings
    aperture = problem.apertures[end]
    if isinstance(given, dict):
        return problem.architectures[end].analog(given, aperture), given
    analog = checks.finite("An analog matrix", given)
    users = {"user": problem.channel.users} if end and problem.channel.users else {}
    stack = {"subcarrier": problem.channel.shape[0]} if analog.ndim == 3 + len(users) else {}
    checks.shape("An analog matrix", analog, **users, **stack, antenna=aperture.antennas, chain=None)
    return analog, {}


def _for_arrays(problem: Problem, tx: End, rx: End) -> Design:
    tx_network, rx_network = (
        network(problem, end, given) if isinstance(given, dict) else Network(*_network(problem, end, given))
        for end, given in enumerate((tx, rx))
    )
    if isinstance(tx, Beamformer):
        found = with_combiners(problem, Design(tx), rx_network)
    else:
        found = complete_users(problem, tx_network, rx_network, Report.of())
    return Design(found.tx, rx if isinstance(rx, Beamformer) else found.rx)


def _downlink(problem: Problem, analog: Array) -> tuple[Array, Array]:
    """WMMSE's digital precoder, and its steps."""
    effective, root = effective_channel(problem.user_gains, analog)
    found = wmmse(effective, problem.weights)
    return unit_power(analog, matmul(root, found.point)), found.steps


def _link(problem: Problem, analog: Array, combining: Array, whole: bool) -> tuple[Array | None, Array]:
    """The digital precoder, unless `analog` is the `whole` one, and the digital combiner."""
    rx_root, streams, precoder = tiny.whitener(combining), problem.streams, None
    heard = jnp.sqrt(problem.snr) * matmul(adjoint(matmul(combining, rx_root)), problem.channel @ analog)
    if not whole:
        root = tiny.whitener(analog)
        _, values, right = factor.svd(matmul(heard, root))
        beams = adjoint(right[:, :streams]) * stream_amplitudes(values[:, :streams], True)[:, None]
        precoder = unit_power(analog, matmul(root, beams))
        heard = matmul(heard, precoder)
    return precoder, matmul(rx_root, mmse_combiner(heard))


@eqx.filter_jit
def complete(problem: Problem, tx: End, rx: End | None = None) -> Design:
    """A design with the digital matrices that `direct` would put behind these analog ones.

    In a link they are the strongest modes, water-filled, and the MMSE combiner. In a downlink it is WMMSE.
    They have a true first derivative in the problem and in what you give, except for users with arrays.

    Args:
        problem: What the method was given.
        tx: The transmitter's settings, or its analog matrix, or a whole `Beamformer` to keep.
        rx: The receiver's likewise, in a link. For users with arrays, theirs with a user axis first.
    """
    channel = problem.channel
    if (rx is None) != (channel.rx is None):
        raise checks.InputError(
            "A link needs both ends, as do users with arrays, and a downlink of single-antenna users the transmitter "
            "alone."
        )
    if rx is not None and channel.users is not None:
        reason = "complete has no derivative for users with arrays: compute their digital matrices in your method."
        return without_derivative(reason, _for_arrays(problem, tx, rx))
    analog, settings = _network(problem, 0, tx)
    if rx is None:
        if isinstance(tx, Beamformer):
            return Design(tx)
        digital, steps = constant(_downlink, problem, analog)
        return Design(digital_follows(problem, [Beamformer(analog, digital, settings)], True, steps)[0])
    combining, rx_settings = _network(problem, 1, rx)
    kept = isinstance(tx, Beamformer)
    precoder, combiner = constant(_link, problem, analog, combining, kept)
    ends = [tx if kept else Beamformer(analog, precoder, settings), Beamformer(combining, combiner, rx_settings)]
    ends = digital_follows(problem, ends, None if kept else True, None)
    return Design(ends[0], rx if isinstance(rx, Beamformer) else ends[1])
