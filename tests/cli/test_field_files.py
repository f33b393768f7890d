"""Files in the forms that the field's tools write, through the command line."""

import csv
import json

import numpy as np
import pytest
import scipy.io

from jaxhbf import io, study
from tests.command import jaxhbf
from tests.plain import DATA, gaussian

FIELD = DATA / "field"
CASES = json.loads((FIELD / "cases.json").read_text())
DIGITAL = ("--architecture", "digital", "--method", "svd", "--streams", 2)
TAPS = {"variable": "coeff", "axes": "rx,tx,path,trial", "path_delays": "delay"}


@pytest.fixture(autouse=True)
def _folder(monkeypatch):
    monkeypatch.chdir(FIELD)
    monkeypatch.setattr(study, "save_plots", lambda *_: [])


def check(case, ended, printed):
    for name, value in case["prints"].items():
        assert printed[name] == pytest.approx(value, rel=1e-3)
    warnings = [line for line in ended.err.splitlines() if line.startswith("Warning")]
    assert [case["warns_of"] in line for line in warnings] == [True] * bool(case["warns_of"])


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["form"])
def test_design(case):
    ended = jaxhbf(*case["command"].split())
    assert ended.status == 0, ended.err
    check(case, ended, json.loads(ended.out))


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["form"])
@pytest.mark.slow
def test_run(case, tmp_path):
    ended = jaxhbf("run", "--channel", *case["command"].split()[1:-1], "--out", tmp_path, "--workers", 1)
    assert ended.status == 0, ended.err
    results = study.load_results(tmp_path)
    printed = {"rates": results.rate.values.ravel(), "rate": results.rate.mean().item()}
    check(case, ended, printed | {name: results[name].item() for name in ("blocked", "served_rate")})
    with (tmp_path / "results.csv").open(encoding="utf-8-sig") as file:
        row = next(csv.DictReader(file))
    assert (int(row["blocked"]), float(row["served_rate"])) == pytest.approx(
        (results.blocked.item(), results.served_rate.item())
    )
    assert ("7 trials are blocked" in ended.out) == ("7 of its 10 trials" in ended.err) == ("blocked" in case["prints"])


def test_run_counts_blocked_trials(tmp_path):
    test_run(CASES[0], tmp_path)


def test_gain_is_swept_and_acts_as_snr_does():
    small = {"schemes": [{"architecture": "digital"}], "antennas": 4, "subcarriers": 2, "trials": 2}
    rate = study.run(study.Scenario(**small, channel={"gain": [0, "7 dB"]}, snr=[3, 10]), progress=False).rate
    np.testing.assert_allclose(rate.sel(gain=7, snr=3), rate.sel(gain=0, snr=10), rtol=1e-5)
    assert (rate.sel(gain=7) > rate.sel(gain=0) + 1).all()


@pytest.mark.slow
def test_a_study_normalizes_matrices_per_path_on_its_band(tmp_path):
    np.save(tmp_path / "h.npy", io.read_channel("taps.mat", **TAPS, bandwidth=2e7, subcarriers=4).matrices)
    channels = [{"file": "taps.mat", **TAPS}, {"file": tmp_path / "h.npy", "axes": "trial,subcarrier,rx,tx"}]
    common = {"schemes": [{"architecture": "digital"}], "carrier": 28e9, "bandwidth": 2e7, "subcarriers": 4}
    scenarios = (study.Scenario(channel=channel | {"normalize": True}, **common) for channel in channels)
    np.testing.assert_allclose(*(study.run(one, progress=False).rate for one in scenarios), rtol=1e-4)


def test_a_link_budget_shows_the_mean_path_gain(tmp_path):
    np.save(tmp_path / "h.npy", np.full((4, 8), 1e-5j))
    ended = jaxhbf(
        "design", tmp_path / "h.npy", "--axes", "rx,tx", "--transmit-power", 30, "--bandwidth", 1e8, *DIGITAL
    )
    assert "mean path gain is -100.0 dB" in ended.err


def test_an_estimate_in_two_parts(tmp_path):
    true, seen = gaussian(0, 2, 4, 8)
    np.savez(file := tmp_path / "h.npz", H=true, E=seen, E_re=seen.real, E_im=seen.imag)
    command = ("design", file, "--axes", "rx,tx", "--variable", "H", *DIGITAL, "--json", "--estimate-variable")
    assert jaxhbf(*command, "E_re", "--estimate-imaginary", "E_im").out == jaxhbf(*command, "E").out != ""
    assert "add --estimate-imaginary E_im" in jaxhbf(*command, "E_re").err


def test_inspect_is_short_and_knows_complex_arrays(tmp_path):
    users = np.empty(117, object)
    users[:] = [{"channel": gaussian(user, 4, 8), "delays": np.ones(1 + user % 5), "los": 1} for user in range(117)]
    scipy.io.savemat(
        tmp_path / "users.mat", {"user": users, "H": gaussian(0, 2, 3), "R": np.eye(2)}, do_compression=True
    )
    lines = [" ".join(line.split()) for line in jaxhbf("inspect", tmp_path / "users.mat").out.splitlines()]
    assert len(lines) < 12 and {"H 2 x 3 complex double", "R 2 x 2 double"} < set(lines)
    assert "user{:}.channel 4 x 8 complex128 117 arrays, from user{1}.channel" in lines
    assert "11 files" in jaxhbf("inspect", "samples", "--axes", "tx,rx,subcarrier").out
    assert "-94.47" in jaxhbf("inspect", "nyusim.csv").out
