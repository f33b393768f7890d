"""The kernel of a downlink's analog objective: the weighted sum rate of its dual uplink, on each subcarrier.

With `T = G F` and `S = F^H F`, the users' MMSE errors are the diagonal of `E = (I + T S^-1 T^H)^-1`, and the rate is
`-sum_u w_u ln E_uu`. With the filters `P = S^-1 T^H E` and `W = diag(w_u / E_uu)`, its derivative is
`2 Re tr(P W E dT) - tr(P W P^H dS)`. So one factorisation serves all users.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from jaxhbf.numerics import tiny
from jaxhbf.numerics.dense import abs2
from jaxhbf.numerics.fence import fence
from jaxhbf.numerics.tiny import dagger, product


class Uplink(NamedTuple):
    """Each user's SINR and `E_uu`, and the matrices E and P, all with the subcarriers last."""

    sinr: Array
    errors: Array
    covariance: Array
    filters: Array

    def rate(self, weights: Float[Array, " user"]) -> Float[Array, " k"]:
        """In nats."""
        return tiny.total(weights[:, None] * jnp.log1p(self.sinr))


def uplink(seen: Inexact[Array, "user chain k"], gram_root: Inexact[Array, "chain chain #k"]) -> Uplink:
    """For T and `inverse_root(S)`."""
    sent = fence(dagger(product(seen, gram_root)))
    ridge = tiny.ridge(sent)
    filters, errors = fence((ridge.filter(), tiny.total(abs2(ridge.bottom).swapaxes(0, 1))))
    sinr = jnp.maximum(tiny.total((filters.conj() * sent).real) / errors, 0)
    return Uplink(sinr, errors, product(ridge.bottom, dagger(ridge.bottom)), product(gram_root, filters))


@jax.custom_jvp
def user_gain(
    seen: Inexact[Array, "user chain k"], gram: Inexact[Array, "chain chain #k"], weights: Float[Array, " user"]
) -> Float[Array, " k"]:
    """The value in nats for T = `seen` and S = `gram`. Dependent columns of F add nothing."""
    return uplink(seen, tiny.inverse_root(gram)).rate(weights)


@user_gain.defjvp
def _user_gain_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    seen, gram, weights = primals
    found = fence(uplink(seen, tiny.inverse_root(gram)))
    weighted = fence((weights[:, None] / found.errors)[:, None] * dagger(found.filters))
    by_seen, by_gram = fence((2 * product(found.covariance, weighted), -product(found.filters, weighted)))
    change = (by_seen.conj() * tangents[0]).real.sum((0, 1)) + (by_gram.conj() * tangents[1]).real.sum((0, 1))
    return found.rate(weights), change + found.rate(tangents[2])
