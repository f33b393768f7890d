"""Captured channels: other orders of subcarriers and antennas, guards, and forms that are not channels."""

import csv
import json

import numpy as np
import pytest
import scipy.io

from jaxhbf import io, study
from tests.command import jaxhbf
from tests.plain import DATA, gaussian

CAPTURES = DATA / "captures"
CASES = json.loads((CAPTURES / "cases.json").read_text())
BAND = {"carrier": 100e9, "bandwidth": 20e9}
TX_PLACES, RX_PLACES = np.array([3, 0, 5, 1, 2, 4]), np.array([1, 2, 0])


@pytest.fixture(autouse=True)
def _folder(monkeypatch):
    monkeypatch.chdir(CAPTURES)
    monkeypatch.setattr(study, "save_plots", lambda *_: [])


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["form"])
def test_design(case):
    ended = jaxhbf(*case["command"].split())
    assert ended.status == case["status"], ended.err
    said = " ".join(line for line in ended.err.splitlines() if line.startswith(("Warning", "Error")))
    assert case["warns_of"] in said if case["warns_of"] else "-order" not in said and "offset" not in said
    for name, value in case["prints"].items():
        assert json.loads(ended.out)[name] == pytest.approx(value, rel=1e-3)
    if "same_as" in case:
        assert json.loads(ended.out) == json.loads(jaxhbf(*case["same_as"].split()).out)


def test_the_order_of_subcarriers_is_not_warned_of_where_it_has_no_effect():
    flags = "--axes trial,tx,subcarrier --carrier 100GHz --bandwidth 20GHz --architecture digital --method svd"
    assert "Warning" not in jaxhbf("design", "fft.npy", *flags.split()).err
    assert "--subcarrier-order fft" in jaxhbf("inspect", "fft.npy", "--axes", "trial,tx,subcarrier").out
    shown = jaxhbf("inspect", "by_columns.npy", "--axes", "trial,tx", "--tx-order", "columns").out
    assert "column by column" in shown


def test_a_study_gives_the_rate_without_the_guards(tmp_path):
    [case] = [case for case in CASES if "occupied_rate" in case["prints"]]
    ended = jaxhbf("run", "--channel", *case["command"].split()[1:-1], "--out", tmp_path, "--workers", 1)
    assert "Warning: 12 of the 64" in ended.err
    results = study.load_results(tmp_path)
    with (tmp_path / "results.csv").open(encoding="utf-8-sig") as file:
        row = next(csv.DictReader(file))
    for name, value in case["prints"].items():
        assert (results[name].mean().item(), float(row[name])) == pytest.approx((value, value), rel=1e-3)


def cabled(file, users):
    """A channel (trial, subcarrier, user, rx, tx) of five subcarriers with every order changed, and its keys."""
    stored = gaussian(0, 2, 5, users or 1, 3, 6)
    scipy.io.savemat(file, {"G": stored if users else stored[:, :, 0], "t": TX_PLACES + 1.0, "r": RX_PLACES})
    keys = {"axes": f"trial,subcarrier,{'user,' * bool(users)}rx,tx", "variable": "G"}
    return stored, keys | {"tx_order": "t", "rx_order": "r", "subcarrier_order": "fft"}


def arrays(file):
    with np.load(file) as opened:
        return dict(opened)


def plain_rates(stored, file, snr):
    """Each trial's rate from the two files' arrays as they are, with no knowledge of any order."""
    saved, (trials, subcarriers, users, *_) = arrays(file), stored.shape
    rates = np.zeros(trials)
    for trial, k, user in np.ndindex(trials, subcarriers, users):

        def matrix(letter, own, trial=trial, k=k):
            analog, digital = (saved[f"{letter}_{part}"][..., *own, trial] for part in ("RF", "BB"))
            return (analog[..., k] if analog.ndim == 3 else analog) @ digital[..., k]

        combiner = matrix("W", [user] * (users > 1))
        if not combiner.any():  # Water-filling has left this user out.
            continue
        heard = combiner.conj().T @ stored[trial, k, user] @ matrix("F", [])
        others = np.delete(heard, np.arange(len(heard)) + user * len(heard), 1)
        whole, rest = (combiner.conj().T @ combiner + snr * one @ one.conj().T for one in (heard, others))
        rates[trial] += np.log2(np.linalg.det(whole).real / np.linalg.det(rest).real) / subcarriers
    return rates


@pytest.mark.parametrize(
    ("architecture", "method", "users", "sizes"),
    [
        ("digital", "svd", None, {"streams": 2, "double": True}),
        pytest.param(
            "subarray-delay", "direct", None, {"rf_chains": 1, "delays": 3, "effort": 0.02}, marks=pytest.mark.slow
        ),
        pytest.param(
            "phase", "block-diagonal", 2, {"rf_chains": 2, "rx_rf_chains": 1, "streams": 1}, marks=pytest.mark.slow
        ),
    ],
)
def test_a_saved_design_is_in_the_files_order_and_scores_the_same(architecture, method, users, sizes, tmp_path):
    stored, keys = cabled(file := tmp_path / "g.mat", users)
    settings = BAND | {"snr": 10, "tx_rows": 1, "progress": False}
    found = study.design_file(file, architecture, method, out=(out := tmp_path / "d.npz"), **keys | settings | sizes)
    np.testing.assert_allclose(plain_rates(stored, out, 10), found.summary["rates"], rtol=1e-4)
    sizes = {name: size for name, size in sizes.items() if name != "effort"}
    scored = study.score(file, out, architecture, **keys | settings | sizes)
    np.testing.assert_allclose(scored.summary["rates"], found.summary["rates"], rtol=1e-4)
    if architecture == "phase":
        saved = arrays(out)
        for matrix, phases in (("F_RF", "tx_phases"), ("W_RF", "rx_phases")):
            np.testing.assert_allclose(saved[matrix], np.exp(1j * saved[phases]), atol=1e-5)
    if sizes.get("double"):
        np.testing.assert_allclose(plain_rates(stored, out, 10), found.summary["rates"], rtol=1e-12)
        return
    back = io.read_channel(file, **keys).from_file_order(io.load_design(out).design)
    np.testing.assert_allclose(back.tx.digital, found.design.tx.digital, atol=1e-6)


@pytest.mark.slow
def test_shows_file_is_in_the_files_order_and_says_so(tmp_path):
    stored, keys = cabled(file := tmp_path / "g.mat", None)
    scheme = {"architecture": "digital", "method": "svd", "streams": 2}
    scenario = study.Scenario(channel={"file": file, **keys}, schemes=[scheme], **BAND, snr=10, tx_rows=1)
    trial = study.show(scenario, out=(out := tmp_path / "shown.npz"))
    np.testing.assert_allclose(np.moveaxis(arrays(out)["H"], -1, 0), stored[0, :, 0], rtol=1e-5)
    np.testing.assert_allclose(arrays(out)["frequencies"], 100e9 + np.fft.fftfreq(5) * 20e9)
    scored = study.score(out, out, "digital", snr=10, progress=False)
    np.testing.assert_allclose(scored.channel.dense(), trial.channel.dense(), atol=1e-5)
    assert scored.summary["rate"] == pytest.approx(trial.rate, rel=1e-4)
