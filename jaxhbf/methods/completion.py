"""The best digital matrices behind any analog ones."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from jaxhbf.hardware.architecture import Settings
from jaxhbf.hardware.beamformer import Beamformer, Design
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


@eqx.filter_jit
def complete(problem: Problem, tx: End, rx: End | None = None) -> Design:
    """A design with the digital matrices that `direct` would put behind these analog ones.

    In a link they are the strongest modes, water-filled, and the MMSE combiner. In a downlink it is WMMSE.

    Args:
        problem: What the method was given.
        tx: The transmitter's settings, or its analog matrix, or a whole `Beamformer` to keep.
        rx: The receiver's likewise, in a link. For users with arrays, theirs with a user axis first.
    """
    channel, streams = problem.channel, problem.streams
    if (rx is None) != (channel.rx is None):
        raise checks.InputError(
            "A link needs both ends, as do users with arrays, and a downlink of single-antenna users the transmitter "
            "alone."
        )
    if rx is not None and channel.users is not None:
        return _for_arrays(problem, tx, rx)
    analog, settings = _network(problem, 0, tx)
    if rx is None:
        if isinstance(tx, Beamformer):
            return Design(tx)
        effective, root = effective_channel(problem.user_gains, analog)
        digital = matmul(root, wmmse(effective, problem.weights).point)
        return Design(Beamformer(analog, unit_power(analog, digital), settings))
    combining, rx_settings = _network(problem, 1, rx)
    rx_root = tiny.whitener(combining)
    heard = jnp.sqrt(problem.snr) * matmul(adjoint(matmul(combining, rx_root)), channel @ analog)
    if not isinstance(tx, Beamformer):
        root = tiny.whitener(analog)
        _, values, right = factor.svd(matmul(heard, root))
        beams = adjoint(right[:, :streams]) * stream_amplitudes(values[:, :streams], True)[:, None]
        tx = Beamformer(analog, unit_power(analog, matmul(root, beams)), settings)
        heard = matmul(heard, tx.digital)
    if not isinstance(rx, Beamformer):
        rx = Beamformer(combining, matmul(rx_root, mmse_combiner(heard)), rx_settings)
    return Design(tx, rx)
