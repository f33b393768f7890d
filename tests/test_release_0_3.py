"""What release 0.3 stored opens and continues, and its wrong results are computed again."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr

from jaxhbf import study
from tests.command import jaxhbf
from tests.plain import DATA


@pytest.fixture(autouse=True)
def _copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(DATA / "formats" / "release-0.3", tmp_path / "project"))
    monkeypatch.setattr(study, "save_plots", lambda *_: [])


def continued(name):
    """What was said, and the results before and after."""
    before, ended = study.load_results(name), jaxhbf("run", f"{name}.toml", "--out", name)
    assert ended.status == 0, ended.err
    return ended.err, before, study.load_results(name)


def test_a_study_that_was_right_needs_no_new_work():
    said, before, after = continued("plain")
    assert "Reused 2 of 2" in said
    xr.testing.assert_equal(after, before)


def test_a_study_with_pilots_gets_its_times_and_net_rates_corrected():
    said, before, after = continued("pilots")
    assert "was corrected in jaxhbf 0.4.0, so its 2 stored designs are computed again" in said
    np.testing.assert_allclose(after.rate, before.rate, rtol=1e-3)
    np.testing.assert_allclose(before.net_objective / before.rate, 0.93, rtol=1e-5)
    np.testing.assert_allclose(after.net_objective / after.rate, 0.96, rtol=1e-5)
    assert "Reused 2 of 2" in continued("pilots")[0]


def test_a_study_with_a_normalised_estimate_is_corrected_in_its_folder():
    assert jaxhbf("show", "estimate").status == 0
    _, before, after = continued("estimate")
    assert before.nmse.max() < 1e-4
    np.testing.assert_allclose(after.nmse, 0.81, rtol=1e-4)
    assert "Reused 2 of 2" in continued("estimate")[0]


def test_an_export_gives_its_studys_rates_and_warns_of_gains_that_it_may_hold():
    design = ["design", "export.npz", "--architecture=digital", "--method=zero-forcing", "--converter-bits=6", "--json"]
    np.testing.assert_allclose(json.loads(jaxhbf(*design).out)["rates"], study.load_results("plain").rate[0], rtol=1e-4)
    assert "they are now applied twice" in jaxhbf(*design, "--user-gains=0,-10").err


@pytest.mark.slow
def test_trained_parameters_keep_their_held_out_trials_and_are_trained_further():
    flags = ["--channel=file.npz", "--variable=H", "--axes=trial,subcarrier,rx,tx", "--rf-chains=2", "--bits=inf"]
    flags += ["--architecture=phase", "--method=unfolded", "--option=layers=2"]
    assert jaxhbf("run", *flags, "--option=parameters=trained.npz", "--normalize", "--double").status == 0
    assert study.load_results("results").sizes["trial"] == 2
    before = dict(np.load("trained.npz"))["validation"]
    assert "up to step 4 of 6" in jaxhbf("train", *flags, "--steps=6", "--batch=1").err
    after = dict(np.load("trained.npz"))["validation"]
    assert after[:, 0].tolist() == list(range(7)) and np.array_equal(after[:5], before)


@pytest.mark.slow
def test_a_continued_study_does_not_mix_the_searches_of_two_releases():
    said, before, after = continued("searches")
    assert "direct was corrected" in said and "pga-ts on a large array was corrected" in said
    assert "Reused 2 of 6" in said
    xr.testing.assert_equal(after.rate[2], before.rate[2])
    xr.testing.assert_equal(after.rate[:2], study.run("searches.toml", progress=False).rate[:2])
