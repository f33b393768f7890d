"""Compiler options that shorten the wait for a program of many small kernels on a CPU."""

import functools
import os
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxhbf.numerics import checks

QUICK_TO_COMPILE: dict[str, Any] = {
    # The older code generator needs a third fewer kernels, and less time for each.
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
    "xla_llvm_disable_expensive_passes": True,
    # Splitting a program among threads costs more processor time, and a study compiles its schemes side by side.
    "xla_cpu_parallel_codegen_split_count": 1,
    # The default order keeps many tiny kernels ready at once, and XLA then hands them from thread to thread.
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
}
ONE_THREAD: dict[str, Any] = {
    "xla_cpu_multi_thread_eigen": False,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}
"""For programs that run side by side. They fill the cores, so splitting a kernel among threads only makes them wait."""


@functools.cache
def _is_known(name: str, value: Any) -> bool:
    """Whether this version of XLA has the option."""
    try:
        jax.jit(jnp.asarray).lower(jax.ShapeDtypeStruct((), "float32")).compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


def compiler_options(**more: Any) -> dict[str, Any]:
    """The options for `jax.jit` that this XLA knows and that the user has not set. An accelerator gets none."""
    if jax.default_backend() != "cpu":
        return {}
    options = QUICK_TO_COMPILE | more
    if jax.config.values.get("jax_disable_most_optimizations"):
        del options["xla_backend_optimization_level"]
    if not _is_known("xla_cpu_use_fusion_emitters", False):
        # A newer XLA answers this option with plain loops for matrix products, which are five times as slow.
        options.pop("xla_cpu_multi_thread_eigen", None)
    chosen = os.environ.get("XLA_FLAGS", "")
    return {name: value for name, value in options.items() if name not in chosen and _is_known(name, value)}


def quickly_compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """`equinox.filter_jit(function)`, with `compiler_options` where it is the whole program.

    Inside another `jit` it is compiled as that one is, since JAX takes options only at the top.
    """

    @functools.cache
    def jitted(*options: tuple[str, Any]) -> Callable[..., Any]:
        return eqx.filter_jit(function, compiler_options=dict(options) or None)  # pyright: ignore

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        # While a function is being compiled, even a new constant is traced.
        nested = checks.is_traced((arguments, jax.lax.iota(int, 1)))
        return jitted(*({} if nested else compiler_options()).items())(*arguments)

    return call
