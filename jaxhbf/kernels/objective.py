"""The wideband objective of one end's analog matrix, in the form that solvers use."""

import math
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Inexact, Int, PyTree

from jaxhbf.hardware.architecture import Tapped
from jaxhbf.kernels import changes
from jaxhbf.kernels.log_gain import factorise, log_gain
from jaxhbf.kernels.planes import Planes
from jaxhbf.numerics import tiny
from jaxhbf.numerics.dense import abs2, epsilon, normalise
from jaxhbf.numerics.fence import fence

HEADROOM = 12.0
"""The most SNR, with the whole array gain, times the machine epsilon."""


def resolvable(
    gains: Complex[Array, "subcarrier row antenna"], headroom: float = HEADROOM
) -> Complex[Array, "subcarrier row antenna"]:
    """G, rescaled only if the working precision could not tell analog matrices apart.

    That is where the SNR with the whole array gain is below 0 dB, or above 80 dB in single precision.
    Out there the objective is close to linear or logarithmic in the SNR, so its best F hardly moves.
    """
    unit = normalise(gains, (0, 1, 2)) * math.sqrt(len(gains))
    norm = (unit.conj() * gains).real.sum() / len(gains)
    return unit * jnp.clip(norm, 1, math.sqrt(headroom / epsilon()))


def _scaled(rows: Array, scale: Array | None) -> Array:
    return rows if scale is None else rows * scale[:, None]


class Objective(eqx.Module):
    """`sum_t weights_t mean_k log2 det(I + F^+ G_k^H D_tk^2 G_k F)`, with D_tk diagonal.

    A link has one term with D = I. A downlink's sum rate has one term more than it has users.
    """

    planes: Planes
    diagonal: Float[Array, "..."]
    """(term, antenna, subcarrier): the diagonal of `I + G^H D^2 G`. A link's has no term axis."""
    scales: Float[Array, "..."] | None
    """(term, row, subcarrier): the diagonal of D."""
    weights: Float[Array, "..."]

    @staticmethod
    def link(gains: Complex[Array, "subcarrier row antenna"]) -> "Objective":
        """The paper's analog objective, with the SNR per stream folded into `gains`."""
        diagonal = 1 + tiny.total(abs2(gains).transpose(1, 2, 0))
        return Objective(Planes.of(gains), fence(diagonal), None, jnp.ones(1))

    @staticmethod
    def downlink(
        gains: Complex[Array, "subcarrier user antenna"],
        powers: Float[Array, "subcarrier user"],
        weights: Float[Array, " user"],
    ) -> "Objective":
        """The weighted sum rate through the MMSE precoder for the given powers of the dual uplink.

        By duality a downlink reaches the SINRs of that uplink with the same total power, and there
        `1 + SINR_u` is the determinant with all users over the determinant without user u.
        """
        users = len(weights)
        present = jnp.concatenate([jnp.ones((1, users)), 1 - jnp.eye(users)])
        squares = present[..., None] * powers.T[None]
        diagonal = 1 + tiny.total(squares.swapaxes(0, 1)[:, :, None] * abs2(gains).transpose(1, 2, 0)[:, None])
        return Objective(Planes.of(gains), fence(diagonal), jnp.sqrt(squares), jnp.append(weights.sum(), -weights))

    def subset(self, subcarriers: Int[Array, " some"]) -> "Objective":
        """The same objective on some of the subcarriers."""
        planes = Planes(self.planes.by_antenna[..., subcarriers], self.planes.by_subcarrier[subcarriers])
        scales = None if self.scales is None else self.scales[..., subcarriers]
        return Objective(planes, self.diagonal[..., subcarriers], scales, self.weights)

    def _each_term(self, function: Callable) -> Callable:
        return function if self.scales is None else jax.vmap(function)

    def _combine(self, nats: Array) -> Array:
        """The weighted sum over the terms, in bits."""
        if self.scales is not None:
            nats = tiny.total(self.weights.reshape(-1, *[1] * (nats.ndim - 1)) * nats)
        return nats / math.log(2)

    def __call__(
        self, analog: Inexact[Array, "... antenna chain"] | Tapped, gram: Array | None = None
    ) -> Float[Array, ""]:
        """The value in bit/s/Hz. `gram` stands in for `F^H F`."""
        seen, own_gram = self.planes.project(analog)
        gram = own_gram if gram is None else tiny.inward(gram)
        return self._combine(self._each_term(lambda scale: log_gain(_scaled(seen, scale), gram).mean())(self.scales))

    def replacements(
        self, analog: Inexact[Array, "... antenna chain"], analog_of: Callable[[PyTree], Array], options: PyTree
    ) -> tuple[Float[Array, ""], Float[Array, "option antenna"]]:
        """The value now, and after one antenna alone takes its row from `analog_of(option)`.

        `analog` has full rank, and a change that would lose it scores minus infinity.
        """
        seen, gram = self.planes.project(analog)
        rows, planes = fence(changes.split_rows(analog)), self.planes.by_antenna.swapaxes(0, 1)
        gram_root = tiny.inverse_root(gram)

        def term(scale: Array | None, diagonal: Array) -> tuple[Array, changes.Shared]:
            value, top, root = factorise(_scaled(seen, scale), gram_root)
            return value.mean(), changes.shared_terms(rows, root, _scaled(top, scale), planes, diagonal)

        values, shared = self._each_term(term)(self.scales, self.diagonal)
        value, of_gram = self._combine(values), changes.shared_terms(rows, gram_root)

        def score(option: PyTree) -> Array:
            change = fence(changes.split_rows(analog_of(option)) - rows)
            gram_factors = fence(changes.change_factor(of_gram, change))
            loss = changes.mean_log(gram_factors)
            gains = self._each_term(lambda one: changes.mean_log(changes.change_factor(one, change)) - loss)(shared)
            return jnp.where(gram_factors.min(-1) > changes.RANK_LOSS, value + self._combine(gains), -jnp.inf)

        return value, jax.lax.map(score, options)
