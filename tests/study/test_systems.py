"""Unlike ends, users with arrays, the ideal network and amplifiers, from flags and scenarios."""

import json
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest
import scipy.io
import xarray as xr

import jaxhbf as hbf
from jaxhbf import study
from jaxhbf.study.job.build import build_job
from jaxhbf.study.job.setup import Setup
from tests.command import jaxhbf

CELL = ("--tx-antennas", 8, "--users", 2, "--user-antennas", 3, "--subcarriers", 2, "--trials", 2)
HARDWARE = ("--architecture", "phase", "--bits", "inf", "--rx-architecture", "switch")
MINE = """
import numpy as np

def solve(H, rx_rf_chains):
    analog = np.exp(-1j * np.angle(H[0, :, :2].reshape(4, -1).T))
    return {"F_RF": analog, "W_RF": np.stack([np.eye(3, rx_rf_chains)] * 2)}
"""
TWIN = """function design = mine(problem)
  design.F_RF = exp(-1i * angle(reshape(permute(problem.H(:, 1:2, :, 1), [3 2 1]), [], 4)));
  design.W_RF = repmat(eye(3, problem.rx_rf_chains), [1 1 2]);
end
"""


def resolved(scheme, **keys):
    scenario = study.Scenario(schemes=[scheme], **{"antennas": 8} | keys)
    return build_job(Setup.of(scenario))


def test_the_receivers_hardware_is_the_transmitters_but_for_what_is_set():
    found = resolved(
        {"architecture": "delay-phase", "bits": 3, "rx_delays": 1}, rx_rf_chains=2, rx_architecture="subarray-delay"
    )
    tx, rx = hbf.DelayPhase(4, bits=3), hbf.SubarrayDelay(2, bits=3, delays=1)
    assert (found.radio.tx, found.radio.rx, found.goal.streams) == (tx, rx, 2)
    assert found.costs.ends[0] == pytest.approx(hbf.power(tx, 8))
    assert (
        sum(found.costs.ends)
        == pytest.approx(sum(found.costs.watts.values()))
        == hbf.power(tx, 8, 8, rx_architecture=rx)
    )
    handset = hbf.Phase(2, bits=1)
    assert resolved({"architecture": "phase", "bits": 4, "rx_architecture": handset}, rf_chains=8).radio.rx == handset
    assert study.Scenario(users=4, user_antennas=4, rx_rows=2).updated(users=2).settings["rx_rows"] == (2,)
    alike = resolved({"architecture": "phase"}, rx_bits=2, rx_architecture="phase", rx_delays=5)
    assert alike.key == resolved({"architecture": "phase"}).key
    assert (
        resolved({"architecture": "phase"}, users=2, user_antennas=1).key
        == resolved({"architecture": "phase"}, users=2).key
    )


@pytest.mark.parametrize(
    ("scheme", "keys", "message"),
    [
        ({"method": "altmin", "rx_architecture": "switch"}, {}, "These methods fit: direct"),
        ({}, {"rx_rf_chains": 9}, "use 1 to 8"),
        ({}, {"users": 3, "user_antennas": 2, "streams": 2, "rf_chains": 4}, "use 1 to 1"),
        ({"method": "sohrabi"}, {"users": 2, "user_antennas": 2}, "fit: direct, block-diagonal"),
        ({}, {"user_antennas": 2}, "give users too"),
        ({"rx_delays": 2}, {}, "rx_delays does not apply"),
        ({}, {"amplifier_efficiency": 0.3}, "needs a link budget"),
        ({"architecture": "subarray-delay", "delays": 3}, {}, "use 1 to 2"),
    ],
)
def test_impossible_systems_are_refused(scheme, keys, message):
    with pytest.raises(hbf.InputError, match=message):
        resolved({"architecture": "phase"} | scheme, **keys)


@pytest.mark.slow
def test_amplifiers_give_the_efficiency_a_peak(capsys):
    keys = {"antennas": 4, "rx_antennas": 2, "subcarriers": 2, "trials": 2, "gain": -80, "amplifier_efficiency": 0.25}
    scheme = {"architecture": "phase", "method": "eigen"}
    results = study.run(study.Scenario(schemes=[scheme], transmit_power=[0, 30, 60], **keys))
    np.testing.assert_allclose(results.device_power.sel(device="power_amplifier")[0], [0.004, 4, 4000])
    assert study.summarize(results, "throughput_per_watt")["mean"].values.argmax() == 1
    assert "one RF chain for each antenna" in capsys.readouterr().err


@pytest.mark.slow
def test_ideal_has_a_rate_and_no_power(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sizes = ("--antennas", 4, "--subcarriers", 2, "--trials", 2, "--architecture", "ideal")
    assert jaxhbf("run", *sizes, "--out", "alone").status == 0 and not Path("alone/power.png").exists()
    ended = jaxhbf("run", *sizes, "--architecture", "digital", "--out", "both")
    assert ended.status == 0 and "nan" not in ended.out.lower() + Path("both/results.csv").read_text().lower()
    stored = xr.load_dataset("both/results.nc")
    assert all(np.isfinite(data).all() for data in stored.data_vars.values()) and (stored.rate > 0).all()
    assert np.isnan(study.summarize(stored, "energy_efficiency")["mean"]).values.tolist() == [True, False]
    assert jaxhbf("export", *sizes).status == 0
    printed = json.loads(jaxhbf("design", "channels.mat", "--architecture", "ideal", "--json").out)
    assert printed["power"] is printed["energy_efficiency"] is None and printed["rate"] > 0


@pytest.mark.slow
def test_own_methods_export_and_score_follow_users_with_arrays(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(MINE)
    Path("mine.m").write_text(TWIN)
    methods = ("--method", "mine.py:solve", *("--method", "mine.m") * bool(shutil.which("octave")))
    impaired = ("--converter-bits", 5, "--switch-loss", 1)
    ended = jaxhbf(
        "run", *CELL, *HARDWARE, "--rf-chains", 4, "--rx-rf-chains", 2, *methods, *impaired, "--estimate-error", -20
    )
    assert ended.status == 0 and "rx power" in ended.out, ended.err
    rates = study.load_results("results").rate.values
    assert jaxhbf("export", *CELL, "--estimate-error", -20).status == 0
    names = {}
    exec(MINE, names)
    designs = [names["solve"](H, 2) for H in scipy.io.loadmat("channels.mat")["H_estimate"].transpose(4, 3, 0, 1, 2)]
    stacks = {name: np.stack([one[name] for one in designs], -1) for name in designs[0]}
    scipy.io.savemat("mine.mat", stacks | {"W_RF": np.moveaxis(stacks["W_RF"], 0, 2)})
    ended = jaxhbf("score", "channels.mat", "mine.mat", *HARDWARE, *impaired, "--json", "--out", "d.mat")
    assert ended.status == 0, ended.err
    np.testing.assert_allclose(rates, [json.loads(ended.out)["rates"]] * len(rates), rtol=1e-3)
    again = jaxhbf("score", "channels.mat", "d.mat", *HARDWARE, *impaired, "--json")
    np.testing.assert_allclose(json.loads(again.out)["rates"], rates[0], rtol=1e-3)
    shown = jaxhbf(
        "show", "results", "--scheme", "phase mine.py:solve", "--allow-code", "--out", "t.mat", "--plot", "t.png"
    )
    assert shown.status == 0 and "Warning" not in shown.err, shown.err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "tx", "rx"),
    [
        *((name, hbf.Phase(3), hbf.Phase(2, bits=1)) for name in ("omp", "sohrabi", "mo-altmin")),
        *((name, hbf.Phase(3), hbf.SubarrayPhase(2, bits=1)) for name in ("altmin", "codebook")),
        ("sic", hbf.SubarrayPhase(2), hbf.SubarrayPhase(3, bits=1)),
        ("dpp", hbf.DelayPhase(2), hbf.DelayPhase(3, bits=1, delays=1)),
        ("penalty-wmmse", hbf.DynamicPhase(3), hbf.DynamicPhase(2, bits=1)),
        ("row-decomposition", hbf.DynamicDelay(3), hbf.DynamicDelay(2, delays=3)),
    ],
)
def test_a_baseline_designs_each_end_for_its_own_hardware(method, tx, rx):
    key = jax.random.key(0)
    channel = hbf.random_channel(key, hbf.Band(3e11, 3e10, 2), hbf.ula(6), hbf.ula(6))
    found = hbf.design(channel, tx, method, rx_architecture=rx, snr=10.0, key=key)
    checked = hbf.design(channel, tx, lambda: found, rx_architecture=rx, snr=10.0, key=key)
    assert hbf.rate(channel, checked, snr=10.0) == pytest.approx(float(hbf.rate(channel, found, snr=10.0)), rel=1e-3)
    assert hbf.rate(channel, found, snr=10.0) > 4
