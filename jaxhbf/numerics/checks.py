"""Checks on arguments. Traced values pass unchecked, so every check is safe under `jit`."""

from typing import Any

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from jaxhbf.numerics.errors import InputError, instance, whole

__all__ = ["InputError", "count", "finite", "instance", "is_traced", "key", "real", "scalar", "shape"]


def is_traced(value: Any) -> bool:
    """Whether any part of `value` is only known at run time."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))  # pyright: ignore


def count(name: str, value: Any, least: int = 1) -> int:
    """`value` as a whole number of at least `least`."""
    if is_traced(value):
        raise InputError(f"{name} sets a shape, so it cannot be traced: pass a Python int.")
    return whole(name, value, least)


def finite(name: str, value: Any) -> Inexact[Array, "..."]:
    """`value` as a real or complex array, with no NaN or infinity at the working precision."""
    if is_traced(value):
        return jnp.asarray(value) * 1.0
    host = np.asarray(value)
    if host.dtype.kind not in "biufc":
        raise InputError(f"{name} must be numeric, not {value!r:.60}.")
    dtype = jnp.result_type(complex if host.dtype.kind == "c" else float)
    with np.errstate(over="ignore"):
        host = host.astype(dtype)
    if not np.isfinite(host).all():
        raise InputError(f"{name} must be finite, but holds NaN, infinity or a value too large for {dtype}.")
    return jnp.asarray(host)


def real(name: str, value: Any, *, above: float | None = None, least: float | None = None) -> Float[Array, "..."]:
    """`value` as a finite real array, greater than `above` and at least `least`."""
    array = finite(name, value)
    if jnp.iscomplexobj(array):
        raise InputError(f"{name} must be real, not complex.")
    if not is_traced(value):
        lowest = np.min(np.asarray(value, float), initial=np.inf)
        if above is not None and lowest <= above:
            raise InputError(f"{name} must be above {above:g}, not {lowest:g}.")
        if least is not None and lowest < least:
            raise InputError(f"{name} must be at least {least:g}, not {lowest:g}.")
    return array.astype(jnp.result_type(float))


def scalar(name: str, value: Any, *, above: float | None = None, least: float | None = None) -> Float[Array, ""]:
    """Like `real`, for exactly one number."""
    array = real(name, value, above=above, least=least)
    if array.size != 1:
        raise InputError(f"{name} must be one number, not shape {array.shape}: use jax.vmap to sweep it.")
    return array.reshape(())


def shape(name: str, array: Any, **axes: int | None) -> None:
    """Refuse an array that lacks these axes, in this order. `None` stands for any length."""
    try:
        chex.assert_shape(array, tuple(axes.values()))
    except AssertionError:
        wanted = ", ".join(axis if size is None else f"{axis} = {size}" for axis, size in axes.items())
        raise InputError(f"{name} must have the shape ({wanted}), not {np.shape(array)}.") from None


def key(value: Any) -> None:
    """Refuse anything but one random key."""
    typed = isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key)
    if getattr(value, "shape", None) != (() if typed else (2,)):
        raise InputError(f"key must be one random key, like jax.random.key(0), not {value!r:.40}.")
