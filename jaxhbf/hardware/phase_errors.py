"""Random phase errors in the analog networks."""

import equinox as eqx
import jax
from jaxtyping import Array, PRNGKeyArray

from jaxhbf.hardware.beamformer import Beamformer, Design
from jaxhbf.numerics import checks
from jaxhbf.numerics.dense import abs2, divide, phasor, root
from jaxhbf.numerics.types import Scalar


def _disturbed(key: PRNGKeyArray, end: Beamformer, deviation: Array, *, keep_power: bool) -> Beamformer:
    if end.analog is None:
        return end
    users = end.digital.shape[:-3]
    turns = phasor(deviation * jax.random.normal(key, (*users, *end.analog.shape[-2:])))
    # A weight's error is the same on all subcarriers, also behind a delay.
    turns = turns[..., None, :, :] if end.analog.ndim > turns.ndim else turns
    matrix = end.matrix + Beamformer(end.analog * (turns - 1), jax.numpy.asarray(end.digital)).matrix
    powers = (abs2(one).sum((-2, -1), keepdims=True) for one in (end.matrix, matrix))
    scale = root(divide(*powers)) if keep_power else 1.0
    disturbed = Beamformer(end.analog * turns, jax.numpy.asarray(end.digital) * scale, end.settings)
    if end.product is None:
        return disturbed
    return eqx.tree_at(lambda one: one.product, disturbed, matrix * scale, is_leaf=lambda part: part is None)


def with_phase_errors(key: PRNGKeyArray, design: Design, deviation: Scalar) -> Design:
    """The design as hardware with phase errors makes it: each analog weight turns by its own Gaussian angle.

    The digital matrices do not know the errors. The precoder is scaled back to the power that it had on each
    subcarrier. A fully digital array has no analog weights, and stays as it is.

    Args:
        key: The source of the errors. Designs of one shape get the same ones.
        design: The beamformers.
        deviation: The errors' standard deviation, in radians.
    """
    checks.key(key)
    checks.instance("design", design, Design, "the result of design(...)")
    spread = checks.scalar("deviation", deviation, least=0)
    ends = enumerate(design.ends)
    return design.with_ends([_disturbed(jax.random.fold_in(key, i), end, spread, keep_power=i == 0) for i, end in ends])
