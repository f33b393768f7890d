"""The kernel of every analog objective: `ln det(S + T^H T) - ln det S` on each subcarrier.

With `T = G F` and `S = F^H F` this is `ln det(I + F^+ G^H G F)`. Its derivative reuses the
factorisation, which makes the backward pass as cheap as the forward one.
"""

import jax
from jaxtyping import Array, Float, Inexact

from jaxhbf.numerics import tiny
from jaxhbf.numerics.fence import fence
from jaxhbf.numerics.tiny import dagger, product


def factorise(
    seen: Inexact[Array, "row chain k"], gram_root: Inexact[Array, "chain chain #k"]
) -> tuple[Float[Array, " k"], Inexact[Array, "row chain k"], Inexact[Array, "chain chain k"]]:
    """For T and `inverse_root(S)`: the value, `T root` and `root`, where `root root^H = (S + T^H T)^-1`."""
    ridge = tiny.ridge(product(seen, gram_root))
    return ridge.log_det(), ridge.top, product(gram_root, ridge.bottom)


@jax.custom_jvp
def log_gain(seen: Inexact[Array, "row chain k"], gram: Inexact[Array, "chain chain #k"]) -> Float[Array, " k"]:
    """The value in nats for T = `seen` and S = `gram`. Dependent columns of F add nothing."""
    return factorise(seen, tiny.inverse_root(gram))[0]


@log_gain.defjvp
def _log_gain_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    gram_root = tiny.inverse_root(primals[1])
    value, top, root = factorise(primals[0], gram_root)
    by_seen = 2 * product(top, dagger(root))
    by_gram = product(root, dagger(root)) - product(gram_root, dagger(gram_root))
    value, by_seen, by_gram = fence((value, by_seen, by_gram))
    change = (by_seen.conj() * tangents[0]).real.sum((0, 1)) + (by_gram.conj() * tangents[1]).real.sum((0, 1))
    return value, change
