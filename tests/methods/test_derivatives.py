"""Derivatives through a design, against central differences of the whole design."""

import dataclasses
import math
from functools import partial

import hypothesis
import jax
import jax.extend
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import strategies

import jaxhbf as hbf
from jaxhbf.channel import modes
from jaxhbf.methods import catalogue
from jaxhbf.methods.catalogue import METHODS

KEY, IDEAL, slow = jax.random.key(0), hbf.Phase(2, bits=math.inf), partial(pytest.param, marks=pytest.mark.slow)
# SNR, bandwidth, spacing, estimate error, and the first user's weight.
POINT = np.array([30.0, 60e9, 0.5, 0.05, 2.0])


@partial(jax.jit, static_argnums=(2, 3))
def world(logarithms, key, users, estimate):
    snr, bandwidth, spacing, error, weight = POINT * jnp.exp(logarithms)
    array = hbf.ula(8, spacing)
    channel = hbf.random_channel(key, hbf.Band(300e9, bandwidth, 4), array, None if users else array, users=users)
    seen = hbf.noisy_estimate(jax.random.fold_in(key, 1), channel, error) if estimate else channel
    return channel, seen, {"snr": snr, "weights": jnp.array([weight, 1, 0, 1]) if users else None}


def rate(logarithms, key=KEY, *, hardware, method, users=None, estimate=True, differentiable=True, **more):
    channel, seen, given = world(logarithms, key, users, estimate)
    found = hbf.design(seen, hardware, method, key=key, differentiable=differentiable, **given, **more)
    return hbf.rate(channel, found, **given)


def differences(function, point, step=1e-5):
    return np.array([function(point + move) - function(point - move) for move in step * np.eye(len(point))]) / step / 2


@pytest.mark.parametrize(
    ("method", "hardware", "more"),
    [
        ("svd", hbf.Digital(2), {}),
        slow("zero-forcing", hbf.Digital(), {"users": 4}),
        slow("wmmse", hbf.Digital(), {"users": 4}),
        slow("eigen", IDEAL, {}),
        slow(hbf.method("eigen", water_filling=True), hbf.Phase(3, bits=math.inf), {"estimate": False, "streams": 2}),
        slow("dpp", hbf.DelayPhase(2, bits=math.inf), {"estimate": False}),
        slow("direct", hbf.Switch(2), {"rx_architecture": hbf.Digital()}),
    ],
)
def test_gradient_is_that_of_the_whole_design(double, method, hardware, more):
    function, point = partial(rate, hardware=hardware, method=method, **more), np.zeros(5)
    # WMMSE finds its power multiplier to six digits, and small differences would measure that.
    step = 3e-4 if "users" in more and method != "zero-forcing" else 1e-6
    for key in jax.random.split(KEY, 3):
        value, slope = jax.value_and_grad(function)(point, key)
        np.testing.assert_allclose(value, function(point, key, differentiable=False), rtol=1e-14)
        np.testing.assert_allclose(slope, differences(partial(function, key=key), point, step), rtol=2e-3, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "users"), [("svd", None), ("wmmse", 4)])
def test_single_precision_under_jit_and_vmap_in_forward_mode(method, users):
    def on_paths(point, H, error):
        exact, seen = (hbf.dense_channel(one, downlink=bool(users)) for one in (H, H + point[1] * error))
        found = hbf.design(seen, hbf.Digital(2), method, snr=point[0], key=KEY, differentiable=True)
        return hbf.rate(exact, found, snr=point[0])

    (H, error), point = np.random.default_rng(0).normal(size=(2, 2, 4, 4, 8, 2)).view(complex)[..., 0], [3.0, 0.2]
    slopes = jax.jit(jax.vmap(jax.jacfwd(on_paths), (None, 0, 0)))(jnp.array(point), H, error)
    with jax.enable_x64():
        function = jax.jit(on_paths)
        expected = [differences(partial(function, H=H[i], error=error[i]), np.array(point), 3e-4) for i in range(2)]
    np.testing.assert_allclose(slopes, expected, rtol=5e-3)


@jax.jit
@jax.value_and_grad
def misled(step, H, error, judge):
    found = hbf.design(H + step * error, hbf.Digital(3), "svd", snr=2.0, key=KEY, differentiable=True)
    return hbf.rate(judge, found, snr=2.0)


def with_values(values, seed):
    """A channel with these singular values, an error, and another channel to judge on."""
    left, right, error, judge = np.random.default_rng(seed).normal(size=(4, 1, 4, 4, 2)).view(complex)[..., 0]
    return np.linalg.qr(left)[0] @ np.diag(values) @ np.linalg.qr(right)[0], error, judge


@hypothesis.given(
    strategies.sampled_from([(3, 3, 3, 1), (3, 3, 2, 0), (3, 2, 2, 1), (3, 3, 0, 0), (3, 0, 0, 0), (3, 0.1, 0.1, 0.1)]),
    strategies.integers(0, 1000),
)
def test_repeated_and_zero_singular_values(values, seed):
    with jax.enable_x64():
        given = with_values(values, seed)
        expected = (misled(1e-6, *given)[0] - misled(-1e-6, *given)[0]) / 2e-6
        np.testing.assert_allclose(misled(0.0, *given)[1], expected, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("values", [(1, 3**-0.5, 0, 0), (2, 2, 2, 2), (0, 0, 0, 0)], ids=["kink", "tie", "nothing"])
def test_no_nan_where_there_is_no_derivative(double, values):
    assert np.isfinite(misled(0.0, *with_values(values, 0))[1])


@pytest.mark.slow
def test_many_modes_and_the_gain_of_one_stream(double, monkeypatch):
    """The streams' turn into each other changes no rate, so this looks at one stream."""
    for name in ("FEW_MODES", "MODES_PER_CHAIN", "LITTLE_WORK"):
        monkeypatch.setattr(modes, name, 0)
    H, error, judge = np.random.default_rng(0).normal(size=(3, 2, 24, 20, 2)).view(complex)[..., 0]

    def ours(step):
        found = hbf.design(H + step * error, hbf.Digital(2), "svd", snr=1.0, key=KEY, differentiable=True)
        return (abs(jnp.asarray(judge) @ found.tx.digital[..., :1]) ** 2).sum()

    def plain(step):
        _, values, right = np.linalg.svd(H + step[0] * error)
        power = (1 + values[:, 1] ** -2.0 - values[:, 0] ** -2.0) / 2
        return power @ (abs(judge @ right[:, :1].conj().mT) ** 2).sum((1, 2))

    np.testing.assert_allclose(jax.jit(jax.grad(ours))(0.0), differences(plain, np.zeros(1))[0], rtol=1e-2)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_steps(double):
    def largest(jaxpr):
        inner = [largest(one) for one in jax.extend.core.subjaxprs(jaxpr)]
        return max([0, *inner, *(np.prod(out.aval.shape) for step in jaxpr.eqns for out in step.outvars)])

    function = partial(rate, hardware=hbf.Digital(), method=hbf.method("wmmse", steps=100_000), users=4)
    # The solver's own history has one number for each step.
    assert largest(jax.make_jaxpr(jax.grad(function))(np.zeros(5)).jaxpr) == 100_001


class Steered(hbf.Method):
    """Phases from the channel's first rows and columns, turned by a learned amount."""

    twist: jax.Array
    hardware = hbf.Phase

    def __call__(self, problem, key):
        H = problem.channel.dense()[0]
        ends = H[:2].conj().T, H[:, :2]
        return hbf.complete(problem, *({"phases": jnp.angle(end) + self.twist * abs(end)} for end in ends))


@pytest.mark.slow
def test_own_method_is_differentiated_as_written(double):
    both = jax.jit(jax.value_and_grad(lambda point: rate(point[:5], hardware=IDEAL, method=Steered(point[5]))))
    np.testing.assert_allclose(both(np.zeros(6))[1], differences(lambda x: both(x)[0], np.zeros(6)), 1e-4, 1e-7)


class Delayed(hbf.Method):
    def __call__(self, problem, key):
        settings = {"phases": jax.random.normal(key, (8, 2)), "delays": jnp.array([[0, 9e-12], [7e-12, 2e-12]])}
        analog = problem.architecture.analog(settings, problem.apertures[0])
        end = hbf.Beamformer(analog, jnp.ones((4, 2, 1)) / 8, settings)
        return hbf.Design(end, end)


def test_by_default_delays_follow_the_frequencies_at_the_same_power(double):
    H, hardware = np.random.default_rng(0).normal(size=(4, 8, 8, 2)).view(complex)[..., 0], hbf.DelayPhase(2)

    def designed(gigahertz):
        channel = hbf.dense_channel(H, hbf.Band(300e9, gigahertz[0] * 1e9, 4), hbf.ula(8), hbf.ula(8))
        return hbf.design(channel, hardware, Delayed(), snr=1.0, key=KEY, streams=1)

    point = np.array([60.0])
    found, moved = jax.jvp(lambda x: (designed(x).tx.matrix, designed(x).rx.matrix), (point,), (np.ones(1),))
    norm = np.linalg.norm(found[0], axis=1, keepdims=True)

    def plain(gigahertz):
        frequencies = 300e9 + (np.arange(4) - 1.5) * gigahertz[0] * 1e9 / 4
        delays = np.repeat([[0, 9e-12], [7e-12, 2e-12]], 4, axis=0)
        phases = np.asarray(jax.random.normal(KEY, (8, 2)))[None] - 2 * np.pi * np.multiply.outer(frequencies, delays)
        beam = np.exp(1j * phases).sum(2, keepdims=True) / 8
        return np.array([beam * norm / np.linalg.norm(beam, axis=1, keepdims=True), beam])

    np.testing.assert_allclose(found, plain(point), atol=1e-12)
    np.testing.assert_allclose(moved, differences(plain, point)[0], atol=1e-8)


class ByEnds(hbf.Method):
    def __call__(self, problem, key):
        def one_end(gains, aperture, *_):
            return {"phases": jnp.angle(gains[0, :2].T)}, hbf.Report.of()

        return hbf.design_link(problem, key, one_end)


@dataclasses.dataclass
class Refused:
    method: object
    hardware: hbf.Architecture
    reason: str
    more: dict = dataclasses.field(default_factory=dict)


@pytest.mark.parametrize(
    "case",
    [
        *(Refused(name, IDEAL, "not known to be discrete") for name in ("direct", "sohrabi", "altmin", "mo-altmin")),
        Refused("direct", hbf.DelayPhase(2), "not known to be discrete"),
        Refused("direct", hbf.Ideal(2), "not known to be discrete"),
        Refused("direct", hbf.Switch(2), "not known to be discrete", {"rx_architecture": IDEAL}),
        Refused("eigen", IDEAL, "different hardware", {"rx_architecture": hbf.Phase(2)}),
        *(Refused(name, hbf.Switch(2), "stops short", {"users": 4}) for name in catalogue.METHODS if "fp-" in name),
        Refused(lambda H: {}, IDEAL, "plain function"),
        slow(Refused(ByEnds(), IDEAL, "design_link has no derivative")),
    ],
)
def test_no_derivative_is_an_error(double, case):
    with pytest.raises(hbf.InputError, match=case.reason):
        jax.make_jaxpr(jax.grad(partial(rate, hardware=case.hardware, method=case.method, **case.more)))(np.zeros(5))


def test_users_with_arrays_and_second_derivatives_are_refused(double):
    with pytest.raises(hbf.InputError, match="users with arrays"):
        hbf.design(hbf.dense_channel(np.ones((1, 2, 2, 4))), hbf.Digital(), snr=1.0, key=KEY, differentiable=True)
    with pytest.raises(hbf.InputError, match="first derivative only"):
        jax.grad(lambda step: misled(step, *with_values((3, 2, 1, 0), 0))[1])(0.0)


def test_a_built_in_method_without_a_rule_is_refused(monkeypatch):
    class Toy(hbf.Method):
        def __call__(self, problem, key):
            return hbf.method("random")(problem, key)

    monkeypatch.setitem(METHODS, "toy", Toy)
    with pytest.raises(hbf.InputError, match="no rule has been written"):
        hbf.design(np.eye(4), hbf.Switch(2), "toy", snr=1.0, key=KEY, differentiable=True)
