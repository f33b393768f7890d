"""A short tour through every dependency. .ci/run also takes it on their lowest declared versions."""

import distributed
import numpy as np
import pytest
import scipy.io
import xarray as xr

from jaxhbf import study
from tests import plain
from tests.command import jaxhbf

pytestmark = pytest.mark.slow
SCENARIO = """
antennas = 6
subcarriers = 4
trials = 3
bandwidth = ["2 GHz", "30 GHz"]
[[schemes]]
architecture = "digital"
[[schemes]]
architecture = "switch"
rf_chains = 2
"""


def succeeds(*arguments):
    ended = jaxhbf(*arguments)
    assert ended.status == 0, ended.err
    return ended.out


def test_a_study_on_threads_and_on_a_cluster_with_its_plots(tmp_path):
    (scenario := tmp_path / "scenario.toml").write_text(SCENARIO)
    assert "switch direct" in succeeds("run", scenario, "--out", tmp_path / "out")
    (plot := tmp_path / "out/rate_vs_bandwidth.pdf").unlink()
    succeeds("plot", tmp_path / "out")
    assert plot.read_bytes().startswith(b"%PDF")
    stored = study.load_results(tmp_path / "out")
    assert (stored.rate > 0).all()
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    ) as cluster:
        results = study.run(scenario, scheduler=cluster.scheduler_address, progress=False)
    xr.testing.assert_allclose(results.rate, stored.rate)


def test_a_design_from_a_file(tmp_path):
    H = plain.gaussian(0, 4, 1, 6)
    scipy.io.savemat(link := tmp_path / "link.mat", {"H": H})
    assert "H" in succeeds("inspect", link)
    flags = ("--axes", "subcarrier,rx,tx", "--architecture", "digital", "--snr", 10)
    out = succeeds("design", link, *flags, "--out", tmp_path / "design.mat", "--plot", tmp_path / "design.png")
    assert f"{np.log2(1 + 10 * (abs(H) ** 2).sum((1, 2))).mean():.4f}" in out
    assert (tmp_path / "design.mat").exists() and (tmp_path / "design.png").exists()


def test_help_a_squint_plot_and_mistakes(tmp_path):
    assert "squint" in succeeds("--help") and "scheduler" in succeeds("run", "--help")
    assert "pga-ts" in succeeds("list")
    flags = ("--carrier", "300GHz", "--bandwidth", "30GHz", "--plot", tmp_path / "squint.svg")
    assert "ratio is 0.4." in succeeds("squint", "--antennas", 64, *flags)
    (scenario := tmp_path / "scenario.toml").write_text("antenas = 6")
    for arguments, cause in ((("squint", *flags), "antennas"), (("run", scenario), "antenas")):
        ended = jaxhbf(*arguments)
        assert ended.status == 2 and cause in ended.err
