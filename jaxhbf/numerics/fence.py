"""Ways to make XLA's CPU compiler store an array.

It folds the recipe of a small array into the loop over a large one that uses it. It then repeats the
recipe for every element, and no longer vectorises: ten times slower. It drops `optimization_barrier`
before it fuses, but it cannot fuse across a branch. Nor does the code generator of `compiling` vectorise a loop that
updates an array in place, and a branch gives the result an array of its own.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, PyTree


def _in_branch(taken: Callable, never: Callable, *operands: PyTree) -> PyTree:
    return jax.lax.cond(jax.lax.optimization_barrier(jnp.array(True)), taken, never, *operands)


def _fenced_on_a_cpu(array: Array) -> Array:
    return _in_branch(lambda kept: kept, jax.lax.optimization_barrier, array)


# As a primitive, the branch is made only at the end. JAX would take long to batch and to differentiate it.
_fence = Primitive("fence")
_fence.def_impl(lambda array: array)
_fence.def_abstract_eval(lambda array: array)
ad.deflinear2(_fence, lambda cotangent, _: [_fence.bind(cotangent)])
batching.defvectorized(_fence)
mlir.register_lowering(_fence, lambda _, array: [array])
mlir.register_lowering(_fence, mlir.lower_fun(_fenced_on_a_cpu, multiple_results=False), platform="cpu")


def fence(arrays: PyTree) -> PyTree:
    """`arrays`, unchanged, but computed once and stored."""
    return jax.tree.map(lambda array: _fence.bind(jnp.asarray(array)), arrays)


def stored(recipe: Callable[[], PyTree]) -> PyTree:
    """`fence(recipe())` without its copy, for large results."""
    traced = jax.jit(recipe)

    def on_a_cpu() -> PyTree:
        return _in_branch(traced, lambda: jax.tree.map(jnp.zeros_like, traced.eval_shape()))

    return jax.lax.platform_dependent(cpu=on_a_cpu, default=traced)


def in_one_piece(function: Callable[..., PyTree]) -> Callable[..., PyTree]:
    """`function`, which JAX does not take apart when a derivative rule calls it.

    JAX would move the masks and constants out of its loops. Each then becomes an array, with a kernel to compile.
    """
    whole = jax.custom_jvp(function)
    whole.defjvp(lambda primals, tangents: jax.jvp(function, primals, tangents))
    return whole
