"""What the commands say of their own files and defaults."""

import pytest

from jaxhbf import InputError, study
from jaxhbf.study.job.build import build_job
from jaxhbf.study.job.remarks import remarks
from jaxhbf.study.job.setup import Setup
from tests.command import jaxhbf

SMALL = {"antennas": 4, "subcarriers": 2, "paths": 2, "schemes": [{"architecture": "digital", "method": "svd"}]}


@pytest.mark.parametrize("name", ["h.mat", "h.npz"])
def test_show_replaces_its_own_file_and_no_export(name, tmp_path):
    scenario = study.Scenario(**SMALL, trials=1)
    [export] = study.export(scenario, tmp_path / name, progress=False)
    with pytest.raises(InputError, match="would be overwritten"):
        study.show(scenario, out=export, channel_only=True)
    for _ in range(2):
        study.show(scenario, out=tmp_path / f"own-{name}", channel_only=True)


@pytest.mark.slow
def test_score_names_only_settings_that_differ(tmp_path):
    scenario = study.Scenario(**SMALL, gain=3, tx_yaw=10, carrier=123.456789e9, snr=5)
    study.show(scenario, out=(file := tmp_path / "shown.mat"))
    same = jaxhbf("score", file, file, "--architecture", "digital", "--snr", 5)
    assert same.status == 0 and "other settings" not in same.err
    assert "other settings than these: snr = 5 dB." in jaxhbf("score", file, file, "--architecture", "digital").err


def test_plot_knows_the_folder_of_a_choice(tmp_path):
    for name in ("study.json", "choice.json"):
        (tmp_path / name).write_text("{}")
    ended = jaxhbf("plot", tmp_path)
    assert "front.png" in ended.err and "not finished" not in ended.err


@pytest.mark.parametrize(
    ("scheme", "keys", "noted"),
    [
        ({"architecture": "phase"}, {}, True),
        ({"architecture": "phase"}, {"rf_chains": 4}, False),
        ({"architecture": "phase", "rf_chains": 4}, {}, False),
        ({"architecture": "digital"}, {}, False),
    ],
)
def test_a_sweep_over_users_says_that_the_chains_follow(scheme, keys, noted):
    setup = Setup.of(study.Scenario(schemes=[scheme], users=[2, 4], antennas=8, **keys))
    said = " ".join(remarks(setup, [build_job(setup, 0, point) for point in setup.scenario.points()]))
    assert ("also changes the RF chains (2, 4)" in said) == noted
