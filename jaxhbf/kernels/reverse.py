"""Small matrices on each subcarrier, for reverse-mode autodiff inside a search.

Each function has a rule for its backward pass, in which every result is computed once and stored. JAX's own rules give
several times as many kernels to compile. The layout is that of `tiny`.
"""

import math
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Inexact

from jaxhbf.numerics import tiny
from jaxhbf.numerics.dense import abs2, matmul
from jaxhbf.numerics.fence import fence

LARGE = 1024
"""Multiplications on each subcarrier."""


def _like(cotangent: Array, primal: Array) -> Array:
    """A matrix that serves all subcarriers gets the sum of their cotangents."""
    cotangent = cotangent if cotangent.shape == primal.shape else fence(cotangent).sum(2, keepdims=True)
    return cotangent if jnp.iscomplexobj(primal) else cotangent.real


def product(left: Inexact[Array, "m p #k"], right: Inexact[Array, "p n #k"]) -> Inexact[Array, "m n #k"]:
    """The matrix product on each subcarrier. Larger matrices go to the library's, which needs no compiling."""
    if math.prod(left.shape[:2]) * right.shape[1] < LARGE:
        return _small_product(left, right)
    left, right = (part[..., 0] if part.shape[2] == 1 else tiny.outward(part) for part in (left, right))
    return tiny.inward(matmul(left, right))


@jax.custom_vjp
def _small_product(left: Array, right: Array) -> Array:
    return fence(tiny.product(left, right))


def _product_backward(factors: tuple[Array, Array], cotangent: Array) -> tuple[Array, Array]:
    left, right = factors
    by_left, by_right = tiny.product(cotangent, right.swapaxes(0, 1)), tiny.product(left.swapaxes(0, 1), cotangent)
    return fence(_like(by_left, left)), fence(_like(by_right, right))


_small_product.defvjp(lambda left, right: (_small_product(left, right), (left, right)), _product_backward)


@jax.custom_vjp
def whitener(gram: Inexact[Array, "n n k"]) -> Inexact[Array, "n n k"]:
    """`tiny.inverse_root`, X, with the derivative `-X X^H d(gram) X / 2`.

    That keeps `X^H gram X = I`, and turns the whitened inputs as little as can be. The triangular X differs from it by
    a rotation, which the digital matrices behind it take up.
    """
    return tiny.inverse_root(gram)


def _whitener_backward(root: Array, cotangent: Array) -> tuple[Array]:
    def times(left: Array, right: Array) -> Array:
        # A single matrix goes to the library's product, which needs no compiling.
        return matmul(left[..., 0], right[..., 0])[..., None] if root.shape[2] == 1 else product(left, right)

    transposed = root.swapaxes(0, 1)
    return (-times(times(root.conj(), times(transposed, cotangent)), transposed) / 2,)


whitener.defvjp(lambda gram: (tiny.inverse_root(gram),) * 2, _whitener_backward)


def whitened(seen: Inexact[Array, "row n #k"], gram: Inexact[Array, "n n #k"]) -> Inexact[Array, "row n #k"]:
    """What orthonormal combinations of the chains reach, from `G F` and `F^H F`."""
    return product(seen, whitener(gram))


def _sum_rate_forward(arriving: Array, weights: Array, together: bool) -> tuple[Array, tuple]:
    ridge = fence(tiny.ridge(arriving))
    if together:
        return -fence(jnp.log(abs2(jnp.diagonal(ridge.bottom)))).sum() / arriving.shape[2], (ridge, None)
    errors = fence(tiny.total(abs2(ridge.bottom).swapaxes(0, 1)))
    return -(weights[:, None] * fence(jnp.log(errors))).sum() / arriving.shape[2], (ridge, weights[:, None] / errors)


@partial(jax.custom_vjp, nondiff_argnums=(2,))
def sum_rate(
    arriving: Complex[Array, "output stream k"], weights: Float[Array, " stream"], together: bool
) -> Float[Array, ""]:
    """The mean rate over the subcarriers in nats, of streams that arrive as S in white noise of unit power.

    With `E = (I + S^H S)^-1`, that is `-ln det E` if they are decoded `together`, and otherwise `-sum_s w_s ln E_ss`
    behind a linear MMSE filter. Its gradient is `2 S E`, or `2 S E diag(w / E_ss) E`. The weights are constants.
    """
    return _sum_rate_forward(arriving, weights, together)[0]


def _sum_rate_backward(together: bool, saved: tuple, cotangent: Array) -> tuple[Array, None]:
    ridge, precisions = saved
    top = ridge.top
    if not together:
        weighted = fence(tiny.product(tiny.dagger(ridge.bottom), precisions[:, None] * ridge.bottom))
        top = fence(tiny.product(top, weighted))
    return fence(tiny.product(top, tiny.dagger(ridge.bottom)).conj() * (2 * cotangent / top.shape[2])), None


sum_rate.defvjp(_sum_rate_forward, _sum_rate_backward)


def _successive_forward(arriving: Array, weights: Array) -> tuple[Array, tuple]:
    ridge = fence(tiny.ridge(arriving))
    nats = -(weights[None] * fence(jnp.log(abs2(jnp.diagonal(ridge.bottom))))).sum() / arriving.shape[2]
    return nats, (ridge._replace(top=ridge.top * weights[None, :, None]), None)


@jax.custom_vjp
def successive_rate(arriving: Complex[Array, "output stream k"], weights: Float[Array, " stream"]) -> Float[Array, ""]:
    """`sum_rate` where each stream is decoded once the later ones are cancelled: `sum_s w_s ln R_ss^2`.

    With the factors of `tiny.Ridge`, its gradient is `2 top diag(w) bottom^H`.
    """
    return _successive_forward(arriving, weights)[0]


successive_rate.defvjp(_successive_forward, partial(_sum_rate_backward, True))
