"""Exports of later trials, of suites, and of more than a file holds."""

from pathlib import Path

import numpy as np
import scipy.io

from jaxhbf import study
from jaxhbf.study import exporting
from tests.command import jaxhbf
from tests.study.own_code import KEYS, SIZES, project  # noqa: F401


def test_later_trials_and_pieces_are_parts_of_the_whole(monkeypatch):
    scenario = study.Scenario(**KEYS | {"trials": 11})
    whole = scipy.io.loadmat(*study.export(scenario, "whole.mat"))["H"]
    assert jaxhbf("export", *SIZES, "--first-trial", 7, "--out", "late.mat").status == 0
    np.testing.assert_array_equal(scipy.io.loadmat("late.mat")["H"], whole[..., 7:9])
    monkeypatch.setattr(exporting, "MOST_BYTES", whole[..., :4].nbytes)
    files = study.export(scenario, "h.mat", first_trial=2)
    assert [file.name for file in files] == ["h_trials=02-05.mat", "h_trials=06-09.mat", "h_trials=10-10.mat"]
    pieces = [scipy.io.loadmat(file) for file in files]
    assert [piece["first_trial"].item() for piece in pieces] == [2, 6, 10]
    np.testing.assert_array_equal(np.concatenate([piece["H"] for piece in pieces], -1), whole[..., 2:])
    ended = jaxhbf("export", "--channel", files[0], "--first-trial", 3, "--trials", 2)
    assert ended.status == 2 and "at most 4 trials" in ended.err
    assert "none is left" in jaxhbf("export", "--first-trial", 20).err


def test_a_suite_is_exported_by_its_name():
    from jaxhbf.study.suites.suite import suite_named

    scenario = suite_named("yu-clustered").scenario
    last = scenario.trials - 1
    assert jaxhbf("export", "yu-clustered", "--first-trial", last, "--out", "h.npz").status == 0
    expected = study.show(scenario, trial=last, channel_only=True).dense()
    np.testing.assert_array_equal(dict(np.load(Path("h.npz")))["H"].transpose(3, 2, 0, 1), [expected])
