"""One end's channel as real planes, laid out so that its products are single real matrix products."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Inexact

from jaxhbf.hardware.architecture import Tapped
from jaxhbf.numerics import tiny
from jaxhbf.numerics.dense import einsum, matmul
from jaxhbf.numerics.fence import fence


def _complex_product(parts: Array, sign: int = 1) -> Array:
    """From the real products of [re; im] with [re, im] to the complex one; `sign` -1 conjugates the first."""
    (re_re, re_im), (im_re, im_im) = (jnp.split(half, 2, axis=1) for half in jnp.split(parts, 2))
    return jax.lax.complex(re_re - sign * im_im, re_im + sign * im_re)


def _rows(analog: Array) -> Array:
    """F^T, with real parts above any imaginary parts."""
    rows = analog.swapaxes(-1, -2)
    return fence(jnp.concatenate([rows.real, rows.imag], axis=-2) if jnp.iscomplexobj(rows) else rows)


@jax.custom_vjp
def _tall_product(tall: Array, thin: Array) -> Array:
    """`tall @ thin`. The default backward pass transposes `tall`, which is five times slower on a CPU."""
    return matmul(tall, thin)


def _tall_backward(saved: tuple[Array, Array], cotangent: Array) -> tuple[Array, Array]:
    tall, thin = saved
    return matmul(cotangent, thin.T), fence(matmul(fence(cotangent.T), tall)).T


_tall_product.defvjp(lambda tall, thin: (matmul(tall, thin), (tall, thin)), _tall_backward)


@jax.custom_vjp
def _gram(rows: Array, turned: Array) -> Array:
    """`rows @ turned`, where `turned = rows^T`. So its backward pass is one product."""
    return matmul(rows, turned)


_gram.defvjp(
    lambda rows, turned: (matmul(rows, turned), rows),
    lambda rows, cotangent: (matmul(fence(cotangent + cotangent.T), rows), None),
)


class Planes(eqx.Module):
    """G, with real parts above imaginary parts along the row axis."""

    by_subcarrier: Float[Array, "..."]
    """(subcarrier, 2 row, antenna)"""

    @staticmethod
    def of(gains: Complex[Array, "subcarrier row antenna"]) -> "Planes":
        """Split G into planes."""
        return Planes(jnp.concatenate([gains.real, gains.imag], axis=1))

    def project(self, analog: Inexact[Array, "... antenna chain"] | Tapped) -> tuple[Array, Array]:
        """`T = G F` and `S = F^H F`, with the subcarriers last."""
        if isinstance(analog, Tapped):
            antennas, taps, chains = analog.flat.shape
            seen, gram = self.project(analog.flat.reshape(antennas, -1))
            response = fence(analog.response.transpose(1, 2, 0))
            seen = tiny.total(seen.reshape(len(seen), taps, chains, -1).swapaxes(0, 1) * response[:, None])
            runs = (gram.reshape(taps, chains, taps, chains) * jnp.eye(taps)[:, None, :, None]).sum(2)
            return seen, tiny.total(response.conj()[:, :, None] * fence(runs)[..., None] * response[:, None])
        if analog.ndim == 3:
            rows = _rows(analog + 0j)
            seen, gram = (tiny.inward(einsum("kan,kbn->kab", left, rows)) for left in (self.by_subcarrier, rows))
            return _complex_product(seen), _complex_product(gram, -1)
        rows = _rows(analog)
        subcarriers, planes, antennas = self.by_subcarrier.shape
        turned = fence(rows.T)
        seen = _tall_product(self.by_subcarrier.reshape(-1, antennas), turned)
        seen = tiny.inward(fence(seen).reshape(subcarriers, planes, -1))
        gram = _gram(rows, turned)[..., None]
        if jnp.iscomplexobj(analog):
            return fence(_complex_product(seen)), fence(_complex_product(gram, -1))
        return fence(jax.lax.complex(*jnp.split(seen, 2))), gram
