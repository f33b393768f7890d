import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxhbf as hbf
from jaxhbf.hardware.architecture import aperture_of
from jaxhbf.kernels.analog_rate import AnalogRate
from jaxhbf.kernels.flips import LinkFlips
from jaxhbf.kernels.held_precoder import HeldPrecoder
from jaxhbf.kernels.planes import Planes
from jaxhbf.numerics import tiny
from tests import plain
from tests.plain import EXACT, gaussian

pytestmark = pytest.mark.usefixtures("double")
H = EXACT["H"].transpose(2, 0, 1)
USERS = EXACT["users_h"].T.conj()
DIGITAL = EXACT["users_F_BB"].transpose(2, 0, 1)
flips = jax.jit(lambda objective, bits, entries=None: objective.scores(bits, entries))
neighbourhood = jax.jit(lambda gains, bits: LinkFlips.of(Planes.of(gains), bits))
moved = jax.jit(lambda objective, bits, entry: objective.flipped(bits, entry))


def flipped(bits):
    return abs(bits[None] - np.eye(bits.size).reshape(-1, *bits.shape))


def test_objective_matches_the_authors():
    for name, matrix in (("objective", "F"), ("objective_relaxed", "F_relaxed")):
        for channel in (plain.exact_link(), H):
            assert hbf.analog_objective(channel, EXACT[matrix], snr=100) == pytest.approx(EXACT[name], abs=1e-10, rel=0)


def test_gradients_agree():
    channel, analog = plain.exact_link(), jnp.asarray(EXACT["F_relaxed"])
    closed = hbf.analog_gradient(channel, analog, snr=100)
    np.testing.assert_allclose(closed, EXACT["gradient_relaxed"], atol=1e-7, rtol=0)
    for objective in (
        lambda F: hbf.analog_objective(channel, F, snr=100),
        AnalogRate.link(jnp.asarray(5 * H)),
    ):
        np.testing.assert_allclose(jax.jit(jax.grad(objective.__call__))(analog), closed, atol=1e-9, rtol=0)


def test_second_derivative_matches_differences():
    slope = jax.jit(jax.grad(lambda F: hbf.analog_objective(H, F, snr=100)))
    analog, step = jnp.asarray(EXACT["F_relaxed"]), jnp.asarray(gaussian(0, 32, 4).real)
    differences = (slope(analog + 1e-6 * step) - slope(analog - 1e-6 * step)) / 2e-6
    np.testing.assert_allclose(jax.jvp(slope, (analog,), (step,))[1], differences, atol=1e-6)


def test_flips_match_the_authors():
    bits = EXACT["F"].astype(float)
    value, after = flips(neighbourhood(5 * H, bits), bits)
    assert value == pytest.approx(EXACT["objective"], abs=1e-10, rel=0)
    np.testing.assert_allclose(after.reshape(32, 4), EXACT["objective_after_flip"], atol=1e-9, rtol=0)


@given(st.integers(0, 2**32), st.sampled_from([(1, 1, 4, 1), (5, 2, 4, 3), (8, 9, 6, 2)]))
def test_flips_equal_recomputation_and_keep_the_rank(seed, shape):
    subcarriers, rows, antennas, chains = shape
    gains = 3 * gaussian(seed, subcarriers, rows, antennas)
    bits = np.random.default_rng(seed).integers(0, 2, (antennas, chains)).astype(float)
    bits[:chains] = np.eye(chains)
    expected = np.array(
        [plain.objective(gains, F, 1) if np.linalg.matrix_rank(F) == chains else -np.inf for F in flipped(bits)]
    )
    # Arrive by a flip, so that the carried terms are tested too.
    before = jnp.asarray(flipped(bits)[-1])
    objective, some = moved(neighbourhood(gains, before), before, bits.size - 1), jnp.array([3, 0])
    np.testing.assert_allclose(flips(objective, bits)[1], expected, atol=1e-9)
    np.testing.assert_allclose(flips(objective, bits, some)[1], expected[np.asarray(some)], atol=1e-9)


def uplink_rate(gains, powers, weights, analog):
    """The weighted sum rate of the dual uplink with MMSE receivers."""
    basis = np.linalg.qr(np.asarray(analog, complex))[0]
    rows = np.sqrt(powers)[..., None] * gains @ basis
    errors = np.linalg.inv(np.eye(len(weights)) + rows @ plain.hermitian(rows))
    return -(np.log2(np.diagonal(errors, axis1=1, axis2=2).real) @ weights).mean()


def test_the_downlinks_gradient_matches_differences():
    gains, powers, weights = gaussian(2, 4, 3, 7), abs(gaussian(3, 4, 3)), np.array([1, 0.5, 2])
    objective, analog, step = (
        AnalogRate.downlink(jnp.sqrt(powers)[..., None] * gains, jnp.asarray(weights)),
        *gaussian(4, 2, 7, 2),
    )
    slope = jax.jit(jax.grad(lambda length: objective(analog + length * step)))(0.0)
    ends = [uplink_rate(gains, powers, weights, analog + length * step) for length in (-1e-6, 1e-6)]
    assert slope == pytest.approx((ends[1] - ends[0]) / 2e-6, rel=1e-6)


@pytest.mark.parametrize("hardware", [hbf.Phase(2), hbf.DynamicPhase(2), hbf.DelayPhase(2), hbf.DynamicDelay(2)])
def test_at_feasible_settings_the_relaxation_is_exact(hardware):
    aperture, gains = aperture_of(hardware, hbf.ula(7), hbf.Band(3e11, 6e10, 4)), gaussian(2, 4, 3, 7)

    @jax.jit
    def both():
        settings = hardware.nearest(hardware.initial(jax.random.key(1), aperture), aperture)
        if isinstance(hardware, hbf.DelayPhase):
            settings["delays"] = jnp.array([[0, 3e-12], [7e-12, 1e-12]])
        relaxed = hardware.relaxed(settings, aperture, jnp.array(1.0))
        return AnalogRate.link(jnp.asarray(gains))(*relaxed), hardware.analog(settings, aperture)

    value, analog = both()
    assert value == pytest.approx(plain.objective(gains, analog, 1), abs=1e-9)


def test_downlink_flips_keep_the_power_limit():
    bits, weights = EXACT["F"].astype(float), EXACT["users_weights"]

    def expected(F):
        precoder = F @ DIGITAL
        return plain.user_rates(USERS, precoder / np.linalg.norm(precoder, axis=(1, 2), keepdims=True), 100) @ weights

    objective = HeldPrecoder(
        Planes.of(jnp.asarray(10 * USERS)), tiny.inward(jnp.asarray(DIGITAL)), jnp.asarray(weights)
    )
    value, after = flips(objective, bits)
    assert value == pytest.approx(expected(bits), abs=1e-10)
    np.testing.assert_allclose(after, [expected(F) for F in flipped(bits)], atol=1e-9)
    np.testing.assert_allclose(flips(objective, bits, jnp.array([77, 2]))[1], np.asarray(after)[[77, 2]], atol=1e-12)


def test_surrogate_touches_the_sum_rate_from_below_and_gradients_agree():
    anchor, other = EXACT["F"].astype(float), jnp.asarray(EXACT["F_relaxed"])
    rest = {"digital": DIGITAL, "anchor": anchor, "snr": 100, "weights": EXACT["users_weights"]}

    def rate(F):
        return plain.user_rates(USERS, np.asarray(F) @ DIGITAL, 100) @ EXACT["users_weights"]

    assert hbf.fp_objective(USERS, anchor, **rest) == pytest.approx(rate(anchor), abs=1e-10)
    assert hbf.fp_objective(USERS, other, **rest) < rate(other)
    automatic = jax.grad(lambda F: hbf.fp_objective(USERS, F, **rest))(other)
    np.testing.assert_allclose(automatic, hbf.fp_gradient(USERS, other, **rest), atol=1e-9, rtol=0)
