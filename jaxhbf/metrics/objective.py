"""The wideband objective of one end's analog matrix, in the form that solvers use."""

import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Inexact, Int, PyTree

from jaxhbf.hardware.architecture import Tapped
from jaxhbf.metrics import changes
from jaxhbf.metrics.log_gain import factorise, log_gain
from jaxhbf.metrics.planes import Planes
from jaxhbf.numerics import tiny
from jaxhbf.numerics.dense import abs2, epsilon, normalise
from jaxhbf.numerics.fence import fence


def resolvable(gains: Complex[Array, "subcarrier row antenna"]) -> Complex[Array, "subcarrier row antenna"]:
    """G, rescaled only if the working precision could not tell analog matrices apart.

    That is where the SNR with the whole array gain is below 0 dB, or above 80 dB in single precision.
    Out there the objective is close to linear or logarithmic in the SNR, so its best F hardly moves.
    """
    unit = normalise(gains, (0, 1, 2)) * math.sqrt(len(gains))
    norm = (unit.conj() * gains).real.sum() / len(gains)
    return unit * jnp.clip(norm, 1, math.sqrt(12 / epsilon()))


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

    def _terms(self, analog: Array, antennas: Any) -> tuple[Array, changes.Shared, changes.Shared]:
        """The value, the shared terms of each term's det M, and those of det S."""
        seen, gram = self.planes.project(analog)
        rows = fence(changes.split_rows(analog)[:, antennas])
        planes = self.planes.by_antenna[antennas].swapaxes(0, 1)
        gram_root = tiny.inverse_root(gram)

        def term(scale: Array | None, diagonal: Array) -> tuple[Array, changes.Shared]:
            value, top, root = factorise(_scaled(seen, scale), gram_root)
            return value.mean(), changes.shared_terms(rows, root, _scaled(top, scale), planes, diagonal[antennas])

        values, shared = self._each_term(term)(self.scales, self.diagonal)
        return self._combine(values), shared, changes.shared_terms(rows, gram_root)

    def _after(self, terms: tuple, factors_of: Callable[[changes.Shared], Array]) -> Array:
        """The value after each change, or minus infinity where it loses rank."""
        value, shared, of_gram = terms
        gram_factors = fence(factors_of(of_gram))
        gram_gain = changes.mean_log(gram_factors)
        gain = self._combine(self._each_term(lambda shared: changes.mean_log(factors_of(shared)) - gram_gain)(shared))
        return jnp.where(gram_factors.min(-1) > changes.RANK_LOSS, value + gain, -jnp.inf)

    def flips(
        self, switches: Float[Array, "antenna chain"], entries: Int[Array, " entry"] | None = None
    ) -> tuple[Float[Array, ""], Float[Array, " _"]]:
        """The value now, and after flipping each entry, or each of the flat indices `entries`.

        `switches` has full rank, and a flip that would lose it scores minus infinity.
        """
        antennas, chains = (slice(None), None) if entries is None else jnp.divmod(entries, switches.shape[1])
        terms = self._terms(switches, antennas)
        signs = fence(1 - 2 * switches[antennas].T)
        after = self._after(terms, lambda shared: changes.flip_factors(shared, signs)).T
        return terms[0], after.ravel() if chains is None else after[jnp.arange(len(chains)), chains]

    def replacements(
        self,
        analog: Inexact[Array, "... antenna chain"],
        analog_of: Callable[[PyTree], Array],
        options: PyTree,
    ) -> tuple[Float[Array, ""], Float[Array, "option antenna"]]:
        """The value now, and after one antenna alone takes its row from `analog_of(option)`."""
        terms, rows = self._terms(analog, slice(None)), changes.split_rows(analog)

        def score(option: PyTree) -> Array:
            change = fence(changes.split_rows(analog_of(option)) - rows)
            return self._after(terms, lambda shared: changes.change_factor(shared, change))

        return terms[0], jax.lax.map(score, options)
