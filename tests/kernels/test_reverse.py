"""The kernels with their own derivative rules, against NumPy and its finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxhbf.kernels import reverse
from jaxhbf.numerics import tiny
from tests.plain import gaussian, hermitian

pytestmark = pytest.mark.usefixtures("double")
STEP = 1e-6


def last(stack):
    return stack.transpose(1, 2, 0)


def assert_same_value_and_slope(ours, plain, *point):
    """Both take stacks with the subcarriers first. The slope is along a random direction."""
    way = [gaussian(9 + index, *one.shape) for index, one in enumerate(point)]
    way = [step if np.iscomplexobj(one) else step.real for step, one in zip(way, point, strict=True)]
    value, gradient = jax.jit(jax.value_and_grad(lambda point: ours(*map(last, point))))(point)
    above, below = (plain(*(one + size * step for one, step in zip(point, way, strict=True))) for size in (STEP, -STEP))
    assert value == pytest.approx(plain(*point), rel=1e-10)
    slope = sum((np.asarray(one) * step).real.sum() for one, step in zip(gradient, way, strict=True))
    assert slope == pytest.approx((above - below) / (2 * STEP), rel=1e-6)


@pytest.mark.parametrize("size", [3, 12], ids=["small", "large"])
@pytest.mark.parametrize("right", [gaussian(1, 2, 12, 12), gaussian(1, 1, 12, 12).real], ids=["own", "shared and real"])
def test_product(size, right):
    target = gaussian(2, 2, size, size)
    assert_same_value_and_slope(
        lambda left, right: (reverse.product(left, right) * last(target)).real.sum(),
        lambda left, right: (left @ right * target).real.sum(),
        gaussian(0, 2, size, size),
        right[:, :size, :size],
    )


@pytest.mark.parametrize("together", [True, False], ids=["link", "users"])
def test_sum_rate(together):
    weights = jnp.array([1, 0.5, 2])

    def plain(arriving):
        errors = np.linalg.inv(np.eye(3) + hermitian(arriving) @ arriving)
        each = np.log(np.diagonal(errors, axis1=1, axis2=2).real) @ np.asarray(weights)
        return -np.mean(np.linalg.slogdet(errors)[1] if together else each)

    assert_same_value_and_slope(lambda sent: reverse.sum_rate(sent, weights, together), plain, 3 * gaussian(0, 2, 4, 3))


@pytest.mark.parametrize("matrices", [1, 2], ids=["one analog matrix", "one on each subcarrier"])
def test_whitening_gives_the_gradient_of_the_analog_objective(matrices):
    gains = gaussian(1, 2, 4, 6)

    def ours(analog):
        seen, gram = reverse.product(jnp.asarray(last(gains)), analog), reverse.product(tiny.dagger(analog), analog)
        return reverse.sum_rate(reverse.whitened(seen, gram), jnp.ones(3), True)

    def plain(analog):
        return np.linalg.slogdet(np.eye(4) + gains @ analog @ np.linalg.pinv(analog) @ hermitian(gains))[1].mean()

    assert_same_value_and_slope(ours, plain, gaussian(0, matrices, 6, 3))


def test_ridge():
    target = gaussian(1, 2, 7, 3)

    def plain(matrix):
        root = hermitian(np.linalg.cholesky(np.eye(3) + hermitian(matrix) @ matrix))
        return (np.concatenate([matrix, np.stack([np.eye(3)] * 2)], 1) @ np.linalg.inv(root) * target).real.sum()

    def ours(matrix):
        return (jnp.concatenate(tiny.ridge(matrix)) * last(target)).real.sum()

    assert_same_value_and_slope(ours, plain, gaussian(0, 2, 4, 3))
