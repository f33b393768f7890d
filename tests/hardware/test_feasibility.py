"""The check of designs from outside."""

import itertools
import math
import re

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxhbf as hbf
from jaxhbf.hardware.feasibility.verdict import Breach, judge_end, judge_power
from jaxhbf.methods.catalogue import ARCHITECTURES, settings_of

CARRIER = 300e9
NAMES = [name for name in ARCHITECTURES if name not in ("digital", "ideal")]


def end(name, antennas=16, chains=3, subcarriers=8, bandwidth=30e9, **chosen):
    """The hardware, its aperture, and the frequencies before they are rounded to single precision."""
    kind = ARCHITECTURES[name]
    hardware = kind(chains, **{key: value for key, value in chosen.items() if key in settings_of(kind)})
    frequencies = CARRIER + (np.arange(subcarriers) - (subcarriers - 1) / 2) * bandwidth / subcarriers
    timing = (jnp.asarray(np.float32(part)) for part in (CARRIER, frequencies, (antennas - 1) / 2 / CARRIER))
    return hardware, hbf.Aperture(antennas, chains, *timing), frequencies


def gaussian(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def feasible_matrix(rng, hardware, aperture, frequencies, stretch=1):
    """A random matrix that the hardware can make, from its description. Delays often sit on their bounds."""
    antennas, chains, bits = aperture.antennas, aperture.chains, getattr(hardware, "bits", math.inf)
    turns = rng.random((antennas, chains))
    shifts = np.exp(2j * np.pi * (turns if bits == math.inf else np.floor(turns * 2**bits) / 2**bits))
    chosen = np.eye(chains)[rng.integers(chains, size=antennas)]
    if hardware.needs_band:
        longest = stretch * float(aperture.transit if hardware.max_delay is None else hardware.max_delay)
        lines = min(hardware.delays, antennas)
    place, sizes, wires = np.arange(antennas), antennas, 1
    if hardware.name.startswith("subarray"):
        block = place * chains // antennas
        place, sizes, wires = place - np.searchsorted(block, block), np.bincount(block)[block], np.eye(chains)[block]
    match hardware.name.removeprefix("subarray-"):
        case "switch":
            return wires * turns.round()
        case "phase":
            return wires * shifts
        case "dynamic-phase":
            return chosen * shifts
        case "dynamic-delay":
            flat, delays = chosen, rng.choice(np.linspace(0, longest, lines), (antennas, 1))
        case _:
            delays = longest * rng.uniform(-0.3, 1.3, (lines, chains)).clip(0, 1)
            flat, delays = wires * shifts, delays[place * np.minimum(lines, sizes) // sizes]
    return flat * np.exp(-2j * np.pi * frequencies[:, None, None] * delays)


def made_by(hardware, found, aperture):
    """The architecture's own matrix for the settings nearest to `found`, which must be those settings."""
    found = {name: jnp.asarray(value) for name, value in found.items()}
    return np.asarray(hardware.analog(hardware.nearest(found, aperture), aperture))


@pytest.mark.parametrize("name", NAMES)
@settings(max_examples=40)
@given(
    seed=st.integers(0, 2**32),
    antennas=st.sampled_from([1, 2, 5, 16, 67, 256, 1024]),
    chains=st.integers(1, 4),
    subcarriers=st.sampled_from([1, 2, 3, 16]),
    bandwidth=st.sampled_from([0, 1e5, 1e7, 1e9, 30e9, 47.3e9]),
    bits=st.sampled_from([1, 2, 3, 6, 11, 16, math.inf]),
    delays=st.sampled_from([1, 2, 3, 16]),
    max_delay=st.sampled_from([None, None, 0.0, 3e-13, 2e-11, 1e-9]),
)
def test_feasible_matrices_pass_and_keep_their_product(name, seed, antennas, chains, subcarriers, bandwidth, **chosen):
    rng, chains = np.random.default_rng(seed), min(chains, antennas)
    hardware, aperture, frequencies = end(name, antennas, chains, subcarriers, bandwidth, **chosen)
    analog = feasible_matrix(rng, hardware, aperture, frequencies)
    scales = gaussian(rng, *analog.shape[:-2], 1, chains) * 10 ** rng.uniform(-4, 4, chains)
    analog, digital = (analog * scales).astype(np.complex64), gaussian(rng, subcarriers, chains, 2) / scales.mT
    judged = judge_end("F", analog, digital, hardware, aperture, project=False)
    assert judged.moved == 0
    assert judged.analog.ndim == 2 + hardware.needs_band
    assert np.linalg.norm(judged.analog @ judged.digital - analog @ digital) <= 1e-3 * np.linalg.norm(analog @ digital)
    if hardware.needs_band:
        assert (
            0 <= judged.settings["delays"].min() <= judged.settings["delays"].max() <= hardware.host_longest(aperture)
        )


@pytest.mark.parametrize("name", NAMES)
def test_one_wrong_entry_is_named_and_repaired(name):
    rng, (hardware, aperture, frequencies) = np.random.default_rng(0), end(name)
    right = feasible_matrix(rng, hardware, aperture, frequencies) + 0j
    antenna, chain = np.argwhere(right.reshape(-1, 16, 3)[0])[-1]
    analog, digital = right.copy(), gaussian(rng, 8, 3, 2)
    analog[..., antenna, chain] *= 0.8
    place = f"antenna {antenna + 1}, chain {chain + 1}"
    message = f"W_RF.*{name}.*{place}.* is -?0.8.* by 20%.*: (1 of 48|8 of 384).*--project"
    with pytest.raises(Breach, match=message):
        judge_end("W", analog, digital, hardware, aperture, project=False, base=1)
    judged = judge_end("W", analog, digital, hardware, aperture, project=True)
    assert 0 < judged.moved <= np.linalg.norm(analog - right) / np.linalg.norm(analog)
    # The residual of least squares is orthogonal to the chains.
    np.testing.assert_allclose(
        judged.analog.conj().mT @ (judged.analog @ judged.digital - analog @ digital), 0, atol=1e-9
    )
    assert judge_end("W", judged.analog, None, hardware, aperture, project=False)[1::2] == (None, 0)


@pytest.mark.parametrize("name", [*NAMES, "ideal"])
@pytest.mark.parametrize("kind", ["flat", "per subcarrier", "an empty chain", "zeros"])
def test_any_matrix_is_projected_to_what_the_architecture_itself_makes(name, kind):
    hardware, aperture, _ = end(name)
    analog = gaussian(np.random.default_rng(1), *[8] * (kind == "per subcarrier"), 16, 3)
    analog = analog * {"an empty chain": [1, 0, 1], "zeros": 0}.get(kind, 1)
    judged = judge_end("F", analog, np.ones((8, 3, 1)), hardware, aperture, project=True)
    assert 0 <= judged.moved <= 1 and np.isfinite(judged.digital).all()
    np.testing.assert_allclose(judged.analog, made_by(hardware, judged.settings, aperture), atol=1e-4)


@pytest.mark.parametrize(("name", "levels"), [("switch", (0, 1)), ("phase", (1, 1j, -1, -1j))])
@given(seed=st.integers(0, 2**32))
def test_the_projection_is_the_nearest_of_all(name, levels, seed):
    column = gaussian(np.random.default_rng(seed), 5, 1)
    column = column.real if name == "switch" else column
    every = np.array(list(itertools.product(levels, repeat=5)))[1:]
    kept = (abs(every.conj() @ column)[:, 0] ** 2 / (abs(every) ** 2).sum(1)).max() / np.linalg.norm(column) ** 2
    moved = judge_end("F", column, None, *end(name, 5, 1)[:2], project=True).moved
    assert moved == pytest.approx(math.sqrt(1 - kept), abs=1e-3 * (moved == 0) + 1e-9)


def test_squint_free_steering_is_projected_to_the_delays_that_it_needs():
    hardware, aperture, frequencies = end("delay-phase", 64, 1, 16, delays=8, bits=math.inf)
    lags = 0.4 * np.arange(64)[:, None] / CARRIER
    judged = judge_end(
        "F", np.exp(-2j * np.pi * frequencies[:, None, None] * lags), None, hardware, aperture, project=True
    )
    np.testing.assert_allclose(judged.settings["delays"], lags[::8], atol=1e-14)


@pytest.mark.parametrize(
    ("name", "source", "change", "reason"),
    [
        ("phase", {"bits": math.inf}, None, "--bits inf"),
        ("phase", {"bits": 3}, None, "--bits 3"),
        ("phase", {}, lambda F: F * np.linspace(1, 2, 16)[:, None], "eigenvector"),
        ("phase", {}, lambda F: F * [1, 0, 1], "empty"),
        ("phase", {"name": "delay-phase"}, None, "subcarrier \\d.*differs between subcarriers"),
        ("switch", {"name": "phase", "bits": 1}, None, "--architecture phase --bits 1"),
        ("switch", {"name": "phase"}, None, "takes phase shifters"),
        ("switch", {}, lambda F: 0.1 + 0.8 * F, "relaxation"),
        ("dynamic-phase", {"name": "phase"}, None, "several RF chains"),
        ("dynamic-phase", {}, lambda F: F * (np.arange(16) > 0)[:, None], "antenna off"),
        ("dynamic-phase", {"bits": math.inf}, None, "--bits inf"),
        ("subarray-phase", {"name": "phase"}, None, "several RF chains"),
        ("subarray-switch", {"name": "switch"}, None, "several RF chains"),
        ("subarray-phase", {"name": "dynamic-phase"}, None, "blocks are not"),
        ("subarray-delay", {"stretch": 3}, None, "--max-delay"),
        ("ideal", {"name": "delay-phase"}, None, "differs between subcarriers"),
        ("delay-phase", {"bits": math.inf}, None, "--bits inf"),
        ("delay-phase", {"stretch": 3}, None, "span .* --max-delay"),
        ("delay-phase", {"shift": CARRIER}, None, "baseband"),
        ("dynamic-delay", {"shift": CARRIER}, None, "baseband"),
        ("dynamic-delay", {"stretch": 1.3}, None, "--max-delay"),
    ],
)
def test_the_likely_convention_is_named(name, source, change, reason):
    hardware, aperture, frequencies = end(name)
    other = end(**{"name": name} | source)[0]
    rng, shifted = np.random.default_rng(2), frequencies - source.get("shift", 0)
    analog = feasible_matrix(rng, other, aperture, shifted, source.get("stretch", 1))
    with pytest.raises(Breach, match=reason):
        judge_end("F", change(analog) if change else analog, None, hardware, aperture, project=False)


@pytest.mark.parametrize("name", ["delay-phase", "dynamic-delay"])
def test_delays_of_the_opposite_sign_are_the_same_hardware_behind_a_common_delay(name):
    hardware, aperture, frequencies = end(name, delays=4)
    analog = feasible_matrix(np.random.default_rng(3), hardware, aperture, -frequencies)
    assert judge_end("F", analog, None, hardware, aperture, project=False).moved == 0


def test_what_the_hardware_can_do_in_another_form_passes():
    rng = np.random.default_rng(4)
    phases = feasible_matrix(rng, *end("phase"))
    for name, analog, shape in (
        ("delay-phase", phases, (8, 16, 3)),
        ("phase", np.tile(phases, (8, 1, 1)), (16, 3)),
        ("switch", np.ones((16, 1), bool) * [True, False, True], (16, 3)),
        ("dynamic-phase", phases * [1, 0, 0], (16, 3)),
        ("dynamic-delay", np.ones((16, 1)) * [0, 1, 0], (8, 16, 3)),
        ("ideal", gaussian(rng, 16, 3), (16, 3)),
        ("digital", gaussian(rng, 8, 16, 5), (8, 16, 5)),
    ):
        assert judge_end("F", analog, None, *end(name)[:2], project=False).analog.shape == shape


def test_hardware_that_fit_does_not_describe_is_left_as_given():
    class Lossy(hbf.Phase):
        def analog(self, settings, aperture):
            return super().analog(settings, aperture) * jnp.cos(settings["phases"] / 8)

    analog = gaussian(np.random.default_rng(5), 16, 3)
    judged = judge_end("F", analog, None, Lossy(3), end("phase")[1], project=False)
    assert (judged.analog == analog).all() and judged.settings == {}


@pytest.mark.parametrize(
    ("analog", "digital", "message"),
    [
        (np.ones((16, 4)), None, r"F_RF must be .*\(16, 3\)"),
        (np.ones((7, 16, 3)), None, "F_RF must be"),
        (np.ones((16, 3)), np.ones((8, 2, 2)), "F_BB must be"),
        (np.full((16, 3), np.nan), None, "NaN"),
    ],
)
def test_what_no_projection_mends_is_refused(analog, digital, message):
    with pytest.raises(hbf.InputError, match=message):
        judge_end("F", analog, digital, *end("phase")[:2], project=True)


def precoder(powers):
    rng = np.random.default_rng(6)
    analog, digital = feasible_matrix(rng, *end("phase")), gaussian(rng, 4, 3, 2)
    norms = np.linalg.norm(digital if powers is None else analog @ digital, axis=(1, 2)) / np.sqrt(powers or 1)
    return analog, digital / norms[:, None, None]


@pytest.mark.parametrize(
    ("powers", "reason"),
    [
        (2, "it is 2, or 3.01 dB.*4 of 4.*`streams`"),
        (100, "by the SNR"),
        (None, "normalised alone"),
        ([0.5, 1.7, 1, 0.8], "subcarrier 1 .*1 of 4.*share"),
        ([1, 1, 1.002, 0.1], "subcarrier 2 .*1 of 4. --project"),
    ],
)
def test_too_much_power_is_explained_and_scaled_down(powers, reason):
    analog, digital = precoder(powers)
    with pytest.raises(Breach, match=reason):
        judge_power(analog, digital, snr=100.0, project=False)
    scaled, moved = judge_power(analog, digital, snr=100.0, project=True)
    before, after = analog @ digital, analog @ scaled
    np.testing.assert_allclose(np.linalg.norm(after, axis=(1, 2)), np.minimum(np.linalg.norm(before, axis=(1, 2)), 1))
    assert moved == pytest.approx(np.linalg.norm(after - before) / np.linalg.norm(before))


def test_power_within_the_slack_gains_nothing_and_less_is_allowed():
    analog, digital = precoder([1.0009, 1, 0.3, 1e-9])
    scaled, moved = judge_power(None, analog @ digital, snr=100.0, project=False)
    np.testing.assert_allclose(np.linalg.norm(scaled, axis=(1, 2)) ** 2, [1, 1, 0.3, 1e-9])
    assert moved == 0


@given(st.integers(0, 1000))
def test_the_quoted_phase_is_within_half_a_notch(seed):
    hardware, aperture, _ = end("phase", bits=2)
    with pytest.raises(Breach) as raised:
        judge_end(
            "F", np.exp(7j * np.random.default_rng(seed).random((16, 3))), None, hardware, aperture, project=False
        )
    given, quoted = map(float, re.findall(r"at (\S+) degrees", str(raised.value))[:2])
    assert abs((given - quoted + 180) % 360 - 180) <= 45.1
