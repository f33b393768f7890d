"""The right values where two features meet, each by a plain formula. `tests/pairs` has every pair."""

import json
import threading
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
import xarray as xr

import jaxhbf as hbf
from jaxhbf import study
from tests.command import jaxhbf
from tests.plain import gaussian
from tests.study.own_code import project  # noqa: F401

KEY = jax.random.key(0)
SMALL = {"antennas": 8, "subcarriers": 4, "trials": 4}
SVD, ZERO_FORCING = ([{"architecture": "digital", "method": name}] for name in ("svd", "zero-forcing"))


def run(out=None, **keys):
    return study.run(study.Scenario(**keys), out, progress=False)


def flags(**keys):
    return [f"--{name.replace('_', '-')}={value}" for name, value in keys.items()]


@pytest.mark.filterwarnings("ignore:The 4 users send equally many")
def test_each_point_has_its_own_net_objective_for_the_pilots_that_are_sent():
    keys = SMALL | {"users": 4, "pilots": 7, "estimator": "least-squares", "metric": "net-objective"}
    run("out", schemes=ZERO_FORCING, coherence=10, **keys)
    results = run("out", schemes=ZERO_FORCING, coherence=[10, 1000], **keys)
    for name in ("net_rate", "net_objective"):
        np.testing.assert_allclose(results[name] / results.rate, np.full((1, 4, 2), [0.6, 0.996]), rtol=1e-5)


def test_a_sweep_of_pilots_with_an_estimate_from_a_file_pays_for_each_number():
    np.savez("file.npz", H=(H := gaussian(0, 2, 2, 3, 4)), E=H / 10)
    reading = {"file": "file.npz", "axes": "trial,subcarrier,rx,tx", "variable": "H", "estimate_variable": "E"}
    keys = {"pilots": [2, 5], "coherence": 10, "metric": "net-objective"}
    results = run(schemes=SVD, channel=reading | {"normalize": True}, **keys)
    np.testing.assert_allclose(results.net_objective / results.rate, np.full((1, 2, 2), [0.8, 0.5]), rtol=1e-5)
    np.testing.assert_allclose(results.nmse, 0.81, rtol=1e-5)


def test_an_estimate_with_a_matrix_per_path_is_normalised_with_its_channel():
    np.savez("file.npz", H=(H := 1e-5 * gaussian(0, 3, 2, 4)), E=H / 10, tau=np.array([0, 1e-9, 3e-9]))
    reading = {"axes": "path,rx,tx", "variable": "H", "estimate_variable": "E", "path_delays": "tau", "normalize": True}
    found = study.design_file("file.npz", "digital", "svd", bandwidth=1e9, subcarriers=2, metric="nmse", **reading)
    assert found.summary["nmse"] == pytest.approx(0.81, rel=1e-4)


def test_an_export_holds_its_user_gains_once():
    shared = flags(users=4, user_gains="0,-10,-20,-30")
    assert "snr" in jaxhbf("export", *flags(**SMALL), *shared, "--snr=20", "--out=H.npz").err
    expected = run(schemes=ZERO_FORCING, users=4, user_gains=[0, -10, -20, -30], **SMALL).rate.mean().item()
    design = ["design", "H.npz", "--architecture=digital", "--method=zero-forcing", "--json"]
    for again in (shared, []):
        assert json.loads(jaxhbf(*design, *again).out)["rate"] == pytest.approx(expected, rel=1e-4)
    assert "exported with user_gains = 0, -10, -20, -30 dB" in jaxhbf(*design, "--user-gains=0,0,0,-5").err
    assert "has applied any --conjugate already" in jaxhbf(*design, "--conjugate").err


@pytest.mark.parametrize("gap", [1e-2, 1e-3, 1e-4])
@pytest.mark.parametrize("analog", [None, np.array([[1, 1], [1, -1]])])
def test_a_nearly_singular_combiner_has_its_whole_rate_behind_converters_under_jit(gap, analog):
    precoder = hbf.Beamformer(None, jnp.eye(2)[None] / 2**0.5)
    combiner = hbf.Beamformer(None if analog is None else jnp.asarray(analog), jnp.array([[[1, 1], [0, gap]]]))
    rate = jax.jit(lambda design: hbf.rate(np.eye(2)[None], design, snr=100.0, converter_bits=24))
    assert rate(hbf.Design(precoder, combiner)) == pytest.approx(2 * np.log2(51), rel=1e-4)


def balanced_rate(H, snr):
    """The max-min rate of two users on one subcarrier, from the dual uplink's powers."""

    def sinrs(share):
        own, other = np.sqrt(snr * np.array([[share], [1 - share]])) * H
        return [
            (one @ np.linalg.solve(np.eye(len(one)) + np.outer(two.conj(), two), one.conj())).real
            for one, two in ((own, other), (other, own))
        ]

    return np.log2(1 + sinrs(scipy.optimize.brentq(lambda share: np.subtract(*sinrs(share)), 0, 1))[0])


@pytest.mark.slow
def test_missing_digital_matrices_are_the_best_for_the_objective():
    H, F_RF = gaussian(0, 2, 8) * [[1], [10**-1.25]], np.exp(1j * np.angle(gaussian(1, 8, 2)))
    np.save("H.npy", H)
    np.savez("analog.npz", F_RF=F_RF)
    keys = {"axes": "user,tx", "objective": "max-min", "bits": np.inf, "rf_chains": 2, "progress": False}

    class InJax(hbf.Method):
        downlinks = follows_goals = True

        def __call__(self, problem, key):
            return hbf.complete(problem, jnp.asarray(F_RF), for_goal=True)

    found = [study.design_file("H.npy", "phase", method, **keys) for method in (lambda: {"F_RF": F_RF}, InJax())]
    for one in (study.score("H.npy", "analog.npz", "phase", **keys), *found):
        assert one.summary["objective"] == pytest.approx(balanced_rate(H @ np.linalg.qr(F_RF)[0], 100), rel=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize("hardware", ["phase", "digital"])
def test_missing_digital_matrices_are_the_best_for_the_power_limit(hardware):
    """For one user, the best precoder under a limit per antenna sends equally from all, in phase with the channel."""
    np.save("H.npy", H := gaussian(0, 1, 4))
    np.savez("analog.npz", F_RF=np.fft.fft(np.eye(4)))
    keys = {"axes": "user,tx", "power_limit": "per-antenna", "progress": False}
    rate = study.score("H.npy", "analog.npz", hardware, **keys).summary["rate"]
    assert rate == pytest.approx(np.log2(1 + 100 * abs(H).sum() ** 2 / 4), rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("users", "objective"), [(2, "max-min"), (2, "proportional-fair"), (4, "max-min")])
def test_identical_users_get_subcarriers_of_their_own(users, objective):
    channel = hbf.dense_channel(np.ones((users, users, 8)), downlink=True)
    found = hbf.design(channel, hbf.Digital(), snr=1e3, key=KEY, objective=objective)
    np.testing.assert_allclose(hbf.user_rates(channel, found, snr=1e3), np.log2(8001) / users, rtol=2e-3)


@pytest.mark.slow
def test_the_local_search_makes_a_change_at_the_last_antenna():
    from jaxhbf.methods.direct import runs, search
    from jaxhbf.methods.direct.goal import GoalLandscape

    channel, hardware = hbf.dense_channel(np.ones((1, 1, 4)), downlink=True), hbf.Switch(1)
    landscape = GoalLandscape.of(hbf.Problem(channel, hardware, jnp.ones(()), jnp.ones(1), 1))
    start, held = {"switches": jnp.array([[[1.0], [1], [1], [0]]])}, runs.Run(1, 0, 1, holds=True, competes=False)
    found = search.search(landscape, [held, *runs.local_search(4)], [start], KEY)
    assert found.best.settings[0]["switches"].all()


@pytest.mark.parametrize(
    ("hardware", "share"), [(hbf.Phase(4), 1 / 4), (hbf.Switch(4), 1 / 8), (hbf.SubarrayPhase(4), 1)]
)
def test_passive_pilots_lose_what_the_network_loses(hardware, share):
    sounding = hbf.sound(KEY, gaussian(0, 1, 4, 64), hardware, 4000, snr=1.0, power_limit="passive")
    assert (abs(sounding.X) ** 2).sum(2).mean() == pytest.approx(share, rel=0.05)


def test_phase_errors_keep_a_precoder_within_its_limit():
    F_RF, F_BB = np.exp(1j * np.angle(gaussian(0, 8, 2))), gaussian(1, 3, 2, 2)
    passive = hbf.Design(hbf.Beamformer(F_RF / 4, F_BB / np.linalg.norm(F_BB, axis=(1, 2), keepdims=True)))
    even = hbf.Design(hbf.Beamformer(F_RF, F_BB / np.sqrt(8 * (abs(F_RF @ F_BB) ** 2).sum(2).max())))
    for key in jax.random.split(KEY, 5):
        found = hbf.with_phase_errors(key, passive, 1.0, power_limit="passive", architecture=hbf.Phase(2))
        np.testing.assert_allclose(found.tx.digital, passive.tx.digital, rtol=1e-5)
        found = hbf.with_phase_errors(key, even, 1.0, power_limit="per-antenna", architecture=hbf.Phase(2))
        assert 8 * (abs(found.tx.matrix) ** 2).sum(2).mean(0).max() <= 1


def test_a_design_is_timed_once_its_estimate_is_there():
    class Slow(hbf.Estimator):
        def __call__(self, sounding):
            def stir(_, matrix):
                return jnp.tanh(matrix @ matrix + sounding.snr)

            wait = jax.lax.fori_loop(0, 50, stir, jnp.ones((200, 200))).mean()
            return wait * jnp.ones((4, 8, 8)) + 0j

    from jaxhbf.study.engine import trial

    ready, design = [], trial.Runner.design

    def spy(runner, drawn):
        ready.append(all(leaf.is_ready() for leaf in jax.tree.leaves(drawn.seen)))
        return design(runner, drawn)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(trial.Runner, "design", spy)
        run(schemes=SVD, pilots=2, estimator=Slow(), **SMALL)
    assert ready == [True] * 4


def test_a_stream_that_needs_little_power_still_carries_bits():
    H = gaussian(0, 2, 4, 8) * 10 ** -(np.array([0, 0.5, 1, 1.5])[:, None] ** 2)
    np.save("H.npy", H := np.concatenate([H, 0 * H[:1]]))
    F = np.linalg.pinv(H[:2])
    F = np.concatenate([F, F[:1]])
    np.savez("inverse.npz", F_BB=(F := F / np.linalg.norm(F, axis=(1, 2), keepdims=True)).transpose(1, 2, 0))
    with pytest.warns(UserWarning, match="guard"):
        found = study.score("H.npy", "inverse.npz", "digital", axes="subcarrier,user,tx", snr=50, metric="ber").summary
    sinr = 1e5 * abs(np.diagonal(H @ F, axis1=1, axis2=2)[:2]) ** 2
    assert found["active_streams"] == pytest.approx(2 / 3)
    assert found["evm"] == pytest.approx(np.sqrt(np.mean(1 / sinr)), rel=1e-3)


def test_a_sensing_object_reports_the_gain_that_it_did_not_meet():
    with pytest.warns(UserWarning) as said:
        results = run(schemes=SVD, objective=hbf.Sensing([0.3], 100.0), **SMALL)
        design = study.show(study.Scenario(schemes=SVD, **SMALL), trial=1)
    assert any("does not meet the sensing gain in 4 of 4" in str(one.message) for one in said)
    expected = 10 * np.log10(hbf.target_gains(design.channel, design.design, [0.3]))
    np.testing.assert_allclose(results.reached_gain[0, 1], expected[0], atol=1e-3)


@pytest.mark.filterwarnings("ignore:digital wmmse")
def test_the_tables_say_which_schemes_were_scaled_down():
    schemes = [{"architecture": "digital", "method": "wmmse"}]
    results = run("out", schemes=schemes, users=2, power_limit="per-antenna", snr=[0, 10], **SMALL)
    note = "digital wmmse is scaled down to the per-antenna power limit."
    assert note in study.summary_table(results).notes and note in Path("out/results.tex").read_text()


def test_the_margin_of_a_ratio_is_positive_for_a_negative_baseline():
    values = xr.DataArray([[-1.0, -2, -3], [-2, -3, -7]], {"scheme": ["base", "other"], "trial": range(3)})
    results = xr.Dataset({"gain": values, "status": 0 * values})
    found, mirrored = (study.compare(one, "base", "gain").ratio_margin for one in (results, -results))
    assert found[1] == mirrored[1] > 0


def test_a_function_that_cannot_be_pickled_repeats_its_random_numbers_on_any_number_of_threads():
    lock = threading.Lock()

    def solve():
        assert lock
        time.sleep(0.02)
        phases = np.random.uniform(0, 6, (8, 4))
        return {"F_RF": np.exp(1j * phases), "W_RF": np.exp(1j * phases)}

    scenario = study.Scenario(
        schemes=[{"architecture": "phase", "method": solve}], bits=np.inf, **SMALL | {"trials": 9}
    )
    one, several = (study.run(scenario, workers=count, progress=False).rate for count in (1, 4))
    np.testing.assert_array_equal(one, several)


@pytest.mark.slow
def test_choose_names_the_worst_users_rate_and_the_power_limit():
    keys = {"users": 2, "user_gains": [0, -30], "antennas": 4, "subcarriers": 2, "trials": 8, "rf_chains": 2}
    found = study.choose(study.Scenario(schemes=ZERO_FORCING, **keys), power_budget=100, progress=False)
    worst = study.run(found.scenario, progress=False).worst_rate.mean().item()
    notes = " ".join(found.notes)
    assert f"the worst user of a trial gets {worst:.3g} bit/s/Hz" in notes and "total power limit" in notes
