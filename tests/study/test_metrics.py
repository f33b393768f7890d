"""Metrics in studies: their values, their files, the user's own, and adding one later."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.special
import xarray as xr

import jaxhbf as hbf
from jaxhbf import study
from jaxhbf.study.engine.compiling import compiled
from tests import plain
from tests.command import jaxhbf

SCHEMES = [{"architecture": "digital", "method": "zero-forcing"}, {"architecture": "switch", "method": "random"}]
KEYS = {"schemes": SCHEMES, "antennas": 6, "subcarriers": 4, "users": 3, "trials": 4, "snr": [0, 20]}
OWN = """
import numpy as np

def measure(F, sinr, user_rates, floor=1):
    return {"peak": (abs(F) ** 2).sum(2).mean(0).max(), "outage": (sinr < floor).mean(), "twice": 2 * user_rates}

def not_a_number(rate):
    return {"ratio": np.nan if rate > 10 else 1}

def taken(rate):
    return {"power": rate}
"""


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(OWN)


def scenario(**changes):
    return study.Scenario(**KEYS | changes)


def run(out=None, **changes):
    return study.run(scenario(**changes), out, progress=False)


def test_a_downlinks_values_are_the_dense_formulas():
    keys = {"metric": ["ber", "mine.py:measure"], "modulation": "QPSK", "user_gains": "0,-10,-30"}
    results = run(**keys, options={"floor": 3})
    trial = study.show(scenario(**keys), "digital zero-forcing", 2, at={"snr": 20})
    H, F = np.asarray(trial.channel.dense(), complex), np.asarray(trial.design.tx.matrix, complex)
    unscaled = study.show(scenario(), None, 2, channel_only=True).dense()
    np.testing.assert_allclose(H, np.asarray(unscaled) * 10 ** (np.array([0, -10, -30])[:, None] / 20), rtol=1e-4)
    rates, heard, powers = plain.user_rates(H, F, 100), 100 * abs(H @ F) ** 2, (abs(F) ** 2).sum(1)
    own = np.diagonal(heard, axis1=1, axis2=2)
    sinr, active = own / (1 + heard.sum(2) - own), powers >= 1e-3 * powers.sum(1, keepdims=True)
    expected = {"user_rate": rates, "worst_rate": rates.min(), "jain": rates.sum() ** 2 / 3 / (rates**2).sum()}
    expected |= {"ber": scipy.special.erfc(np.sqrt(sinr[active] / 2)).mean() / 2, "active_streams": active.mean()}
    expected |= {"evm": np.sqrt((1 / sinr[active]).mean()), "twice": 2 * rates, "outage": (sinr < 3).mean()}
    expected["peak"] = (abs(F) ** 2).sum(2).mean(0).max()
    for name, value in expected.items():
        np.testing.assert_allclose(results[name].sel(trial=2, snr=20)[0], value, rtol=1e-3, atol=1e-7, err_msg=name)
    assert not active.all() and "zero-forcing starves user" in " ".join(study.summary_table(results).notes)


@pytest.mark.slow
def test_every_value_is_in_the_table_the_csv_and_a_plot():
    flags = "--users 3 --antennas 6 --subcarriers 4 --trials 4 --architecture digital --method zero-forcing --snr 20"
    ended = jaxhbf("run", *flags.split(), "--metric", "ber", "--metric", "mine.py:measure")
    assert ended.status == 0 and all(word in ended.out for word in ("Jain", "EVM", "outage", "worst")), ended.err
    results, (row,) = study.load_results("results"), csv.DictReader(Path("results/results.csv").read_text().split("\n"))
    for name in ("user_rate", "worst_rate", "jain", "ber", "evm", "active_streams", "peak", "twice"):
        assert float(row[name]) == pytest.approx(results[name].mean().item())
        assert Path(f"results/{name}_distribution.pdf").exists()
    assert float(row["user_rate_2"]) == pytest.approx(results.user_rate[..., 2].mean().item())


@pytest.mark.slow
def test_design_and_score_report_the_same_metrics():
    np.save("H.npy", plain.gaussian(0, 2, 4, 3, 6))
    flags = ["--axes=trial,subcarrier,user,tx", "--architecture=switch", "--json", "--metric=ber", "--phase-error=5"]
    designed = json.loads(jaxhbf("design", "H.npy", *flags, "--method", "random", "--out", "d.npz").out)
    scored = json.loads(jaxhbf("score", "H.npy", "d.npz", *flags).out)
    for name in ("rate", "user_rate", "worst_rate", "jain", "ber", "evm", "active_streams"):
        assert scored[name] == pytest.approx(designed[name], rel=1e-3)


@pytest.mark.slow
def test_a_metric_that_is_added_keeps_the_stored_results(capsys):
    before = run("out")
    results = run("out", metric="ber")
    assert "The metric ber is new or has changed, so 16 stored designs" in capsys.readouterr().err
    xr.testing.assert_equal(results[list(before.data_vars)], before)
    other = run("out", metric="ber", modulation="256qam")
    assert (other.ber.mean("trial") > results.ber.mean("trial")).all()
    capsys.readouterr()
    xr.testing.assert_equal(run("out", metric="ber"), results)
    assert "new or has changed" not in capsys.readouterr().err
    first = run("out", metric="mine.py:measure")
    Path("mine.py").write_text(OWN.replace("2 * user", "4 * user"))
    xr.testing.assert_allclose(run("out", metric="mine.py:measure").twice, 2 * first.twice)


@pytest.mark.slow
def test_a_study_of_the_second_release_gains_the_users_rates_when_asked():
    folder = shutil.copytree(plain.DATA / "formats/study-0.2", "out")
    stored, keys = study.load_results(folder), study.load_scenario(plain.DATA / "formats/scenario-0.2.toml")
    results = study.run(keys.updated(metric="fairness"), folder, progress=False)
    xr.testing.assert_equal(results.rate, stored.rate)
    assert (results.worst_rate > 0).any()


@pytest.mark.parametrize(("name", "cause"), [("not_a_number", "ratio holds 1 NaN"), ("taken", "'power' is taken")])
def test_a_metric_that_fails_is_named_and_loses_nothing(name, cause, capsys):
    before = run("out")
    with pytest.raises(hbf.InputError, match=f"(?s)The metric mine.py:{name}, on trial .*{cause}"):
        run("out", metric=f"mine.py:{name}")
    xr.testing.assert_equal(study.run(scenario(), "out"), before)
    assert "Reused 16 of 16" in capsys.readouterr().err


@pytest.mark.slow
def test_a_sweep_over_users_and_phase_errors():
    results = run(users=[2, 3], snr=20, phase_error=[0, 30])
    assert results.user_rate.sel(users=2, user=2).isnull().all()
    xr.testing.assert_allclose(results.user_rate.sum("user"), results.rate, rtol=1e-5)
    np.testing.assert_allclose(results.rate.sel(users=3, phase_error=0), run(snr=20).rate, rtol=1e-4)
    digital, switches = results.rate.sel(users=3).mean("trial").values
    assert digital[0] == digital[1] and switches[1] < 0.8 * switches[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"users": None, "schemes": SCHEMES[1:], "metric": "fairness"}, "among the users of a downlink"),
        ({"user_gains": [0, 1]}, "3 users and 2 user_gains"),
        ({"metric": "bre"}, "Did you mean 'ber'"),
        ({"modulation": "8psk"}, "qpsk or 16qam"),
        ({"schemes": [SCHEMES[0] | {"color": "rde"}]}, "not a color"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(hbf.InputError, match=message):
        run(**changes)


def test_a_scenario_runs_a_metric_only_if_allowed():
    Path("s.toml").write_text('metric = ["ber", "mine.py:measure"]')
    assert "--allow-code" in jaxhbf("run", "s.toml").err


@pytest.mark.slow
def test_schemes_that_are_restricted_alike_share_one_bound(monkeypatch):
    stages_run = []

    def counted(stage, *arguments):
        stages_run.append(stage.__name__)
        return compiled(stage, *arguments)

    monkeypatch.setattr("jaxhbf.study.engine.trial.compiled", counted)
    schemes = [{"architecture": "phase", "method": "eigen"}, {"architecture": "switch", "method": "random"}]
    schemes += [{"architecture": "phase", "method": "eigen", "rf_chains": 1}]
    sizes = {"antennas": 4, "subcarriers": 4, "rf_chains": 2, "trials": 2, "snr": [0, 10]}
    results = study.run(study.Scenario(schemes=schemes, metric=["bound"], **sizes))
    assert stages_run.count("bound") == 8 and stages_run.count("measure") == 12
    for place, hardware in enumerate([hbf.Phase(2), hbf.Switch(2), hbf.Phase(1)]):
        channel = study.show(study.Scenario(schemes=schemes[:1], **sizes | {"snr": 10}), None, 1, channel_only=True)
        assert results.bound.isel(scheme=place, trial=1).sel(snr=10) == pytest.approx(
            float(hbf.rate_bound(channel, hardware, snr=10.0)), rel=1e-4
        )
