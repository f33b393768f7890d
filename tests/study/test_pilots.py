"""Pilots, objectives and power limits in studies, as the command line reaches them."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import jaxhbf as hbf
from jaxhbf import study
from tests import plain
from tests.command import jaxhbf

SCHEME = {"architecture": "switch", "method": "random"}
KEYS = {"schemes": [SCHEME], "antennas": 4, "subcarriers": 2, "rf_chains": 2, "trials": 2, "pilots": 12}
FLAGS = "--antennas 4 --subcarriers 2 --rf-chains 2 --trials 2 --architecture switch --method random --pilots 12"
OWN = """
import numpy as np

def estimate(Y, X, W, snr, shrink=1):
    rows = np.einsum("mrc,mt->mcrt", W.conj(), X).reshape(Y[0].size, -1)
    return shrink * (Y.reshape(len(Y), -1) @ np.linalg.pinv(rows).T).reshape(len(Y), W.shape[1], -1) / np.sqrt(snr)

def broken(Y):
    return Y[10]
"""
MATLAB = """function H = mine(p)
  [symbols, chains, subcarriers] = size(p.Y);
  rows = [];
  for c = 1:chains
    for m = 1:symbols
      rows(end + 1, :) = kron(p.X(m, :), conj(p.W(m, :, c)));
    end
  end
  H = reshape(pinv(rows) * reshape(p.Y, [], subcarriers), size(p.W, 2), [], subcarriers) / sqrt(p.snr);
end
"""


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(OWN)


def run(out=None, **changes):
    return study.run(study.Scenario(**KEYS | changes), out, progress=False)


@pytest.mark.slow
def test_estimators_are_compared_in_error_and_in_net_rate():
    flags = "--pilots 24 --coherence 48 --estimator mine.py:estimate --estimator least-squares --out found"
    ended = jaxhbf("run", *FLAGS.split(), *flags.split())
    assert ended.status == 0, ended.err
    results = study.load_results("found")
    assert results.scheme.values.tolist() == [
        "switch random (estimator = mine.py:estimate)",
        "switch random (estimator = least-squares)",
    ]
    np.testing.assert_allclose(results.net_rate, results.rate.values * [0.75, 0.5])
    assert all(Path(f"found/{name}_vs_pilots.png").exists() for name in ("nmse", "net_rate"))
    study.show("found", results.scheme.values[1], 1, at={"pilots": 24}, out="trial.npz", allow_code=True)
    with np.load("trial.npz") as file:
        saved = dict(file)
    error = (abs(saved["H_estimate"] - saved["H"]) ** 2).sum() / (abs(saved["H"]) ** 2).sum()
    assert results.nmse.values[1, 1, 1] == pytest.approx(error, rel=1e-3)
    assert results.nmse.mean("trial").max() < 0.1


@pytest.mark.slow
def test_an_edited_estimator_is_computed_again_and_a_broken_one_is_named():
    before = run("found", estimator="mine.py:estimate")
    Path("mine.py").write_text(OWN.replace("shrink=1", "shrink=0.5"))
    assert (run("found", estimator="mine.py:estimate").nmse > before.nmse + 0.1).all()
    np.testing.assert_allclose(run(estimator="mine.py:estimate", options={"shrink": 1}).nmse, before.nmse, rtol=1e-5)
    with pytest.raises(hbf.InputError, match=r"(?s)The estimator mine.py:broken, on trial \d.*IndexError"):
        run(estimator="mine.py:broken")


def test_exported_pilots_and_an_estimate_file_give_the_same_results():
    assert jaxhbf("export", *FLAGS.split(), "--out", "pilots.mat").status == 0
    file, own = scipy.io.loadmat("pilots.mat"), {}
    exec(OWN, own)
    arguments = [(np.moveaxis(file["Y"][..., t], -1, 0), file["X"][..., t], file["W"][..., t]) for t in range(2)]
    found = np.array([own["estimate"](*one, file["pilot_snr"].item()) for one in arguments])
    scipy.io.savemat("found.mat", {"H": found.transpose(2, 3, 1, 0)})
    keys = {"schemes": [SCHEME], "rf_chains": 2, "pilots": 12, "coherence": 100}
    outside = study.run(study.Scenario(**keys, channel={"file": "pilots.mat", "estimate": "found.mat"}), progress=False)
    inside = run(estimator="mine.py:estimate", coherence=100)
    for name in ("nmse", "net_rate"):
        np.testing.assert_allclose(outside[name].values, inside[name].values, rtol=2e-3)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs Octave")
def test_a_matlab_estimator_gets_what_a_python_one_gets():
    Path("mine.m").write_text(MATLAB)
    errors = run(estimator=["mine.m", "mine.py:estimate"], users=2).nmse.values
    np.testing.assert_allclose(errors[0], errors[1], rtol=1e-3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"coherence": 11}, "12 pilot symbols do not fit"),
        ({"pilots": None, "estimator": "somp"}, "give their number with --pilots"),
        ({"pilots": None, "coherence": 100}, "give their number with --pilots"),
        ({"estimate_error": -10}, "not both"),
        ({"estimator": "omp"}, "there is no estimator"),
        ({"objective": "max-min"}, "this is one link"),
        ({"objective": "sensing"}, "give --targets"),
        ({"power_limit": "peak"}, "no power limit"),
    ],
)
def test_what_has_no_meaning_is_refused_before_any_work(changes, message):
    with pytest.raises(hbf.InputError, match=message):
        run("found", **changes)
    assert not Path("found").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "message"), [({"paths": 20}, "is not sparse"), ({"distance": "2 mm"}, "lies in the near field")]
)
def test_a_sparse_estimator_says_what_it_assumes(changes, message):
    with pytest.warns(UserWarning, match=message):
        assert np.isfinite(run(estimator="somp", **changes).nmse).all()


@pytest.mark.slow
def test_choose_ranks_by_the_objective_of_the_net_rates():
    keys = KEYS | {"users": 2, "pilots": [8, 38], "coherence": 40, "estimator": "least-squares", "trials": 8}
    keys |= {"objective": "proportional-fair"}
    with pytest.warns(UserWarning, match="keeps its own objective"):
        choice = study.choose(study.Scenario(**keys), power_budget="100 W", progress=False)
        results = study.run(choice.scenario, progress=False)
    assert choice.scenario.settings["pilots"] == (8,)
    assert choice.best["rate"] == pytest.approx(0.8 * float(results.objective.mean()), rel=1e-3)


@pytest.mark.slow
def test_each_scheme_is_scored_on_its_goal_and_a_missed_gain_is_told():
    Path("goal.py").write_text("def value(user_rates, favour=1):\n    return favour * user_rates[0]\n")
    schemes = [{"architecture": "digital"}, {"architecture": "digital", "objective": "goal.py:value"}]
    keys = {"schemes": schemes, "pilots": None, "users": 2, "options": {"favour": 2}, "power_limit": "per-antenna"}
    keys |= {"objective": "sensing", "targets": "20", "target_gain": [0, 10]}
    with pytest.warns(UserWarning, match="the worst target gets 6.02 dB"):
        results = run(**keys)
    sensing, own = results.isel(scheme=0), results.isel(scheme=1)
    assert sensing.gain_met.values.tolist() == [[1, 0], [1, 0]]
    np.testing.assert_allclose(sensing.objective, sensing.rate * sensing.gain_met, rtol=1e-5)
    np.testing.assert_allclose(sensing.reached_gain[:, 1], 10 * np.log10(4), atol=0.05)
    assert "does not meet the sensing gain in 2 of 4 designs" in str(study.summary_table(results).notes)
    trial = study.show(study.Scenario(**KEYS | keys), results.scheme.values[1], 0, at={"target_gain": 0})
    H, F = np.asarray(trial.channel.dense()), np.asarray(trial.design.tx.matrix)
    assert own.objective.values[0, 0] == pytest.approx(2 * plain.user_rates(H, F, 100)[0], rel=1e-3)
    assert (abs(F) ** 2).sum(2).mean(0).max() <= 0.25001
