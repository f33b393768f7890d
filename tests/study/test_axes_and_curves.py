"""Any setting for one scheme, options as axes, metrics with axes, and the figures of them."""

import json
import os
import pickle
from unittest import mock

import jax
import matplotlib
import numpy as np
import pytest
import xarray as xr

import jaxhbf as hbf
from jaxhbf import study
from jaxhbf.cli.output import print_table
from tests.command import jaxhbf
from tests.plain import DATA, gaussian

OWN = DATA / "own_axes.py"
SMALL = {"antennas": 6, "subcarriers": 4, "rf_chains": 2, "trials": 3}
RANDOM = {"architecture": "switch", "method": "random"}
DIGITAL = {"architecture": "digital"}


def run(*schemes, out=None, **keys):
    return study.run(study.Scenario(schemes=schemes, **SMALL | keys), out, workers=1, progress=False)


def legend_of(ax):
    return [text.get_text().replace("\n", " ") for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize(
    "own", [{"estimate_error": -5}, {"phase_error": 20, "converter_bits": 3}, {"snr": 3, "switch_power": 1}]
)
def test_a_schemes_own_setting_gives_what_the_studys_would(own):
    both = run(RANDOM, RANDOM | own, streams=1)
    for place, keys in enumerate(({}, own)):
        alone = run(RANDOM, streams=1, **keys)
        for name in ("rate", "power"):
            np.testing.assert_array_equal(both[name][place], alone[name][0])
    assert (both.rate[0] != both.rate[1]).all()


def test_perfect_csi_beside_pilots_costs_nothing(tmp_path):
    keys = {"estimator": ["perfect", "least-squares"], "pilots": [12, 24], "coherence": 48, "pilot_snr": 5}
    results, known = run(RANDOM, out=tmp_path, **keys), run(RANDOM).rate[0]
    np.testing.assert_allclose(results.net_rate[0], np.stack([known] * 2, 1))
    np.testing.assert_allclose(results.net_rate[1], results.rate[1] * [0.75, 0.5])
    assert results.nmse[0].isnull().all() and (results.estimator_seconds.values > 0).tolist() == [[0, 0], [1, 1]]
    table = study.summary_table(results)
    assert table.header[-1] == "time per\nestimate" and len(table.notes) == 1
    assert (tmp_path / "results.csv").read_text("utf-8-sig").splitlines()[0].endswith(",estimator_seconds")
    assert "mathbf" not in study.latex_table(results)
    shown = study.show(tmp_path, results.scheme.values[0], 1, at={"pilots": 24})
    assert shown.rate == pytest.approx(known[1].item())
    assert legend_of(study.plot_curves(results, y="nmse")) == ["switch random (estimator = least- squares)"]


def test_one_scheme_may_have_the_only_pilots(tmp_path):
    own = RANDOM | {"pilots": 12, "label": "estimated"}
    results = run(RANDOM, own, out=tmp_path, estimator="least-squares", coherence=48)
    alone = run(RANDOM, pilots=12, estimator="least-squares", coherence=48)
    np.testing.assert_array_equal(results.net_rate, [run(RANDOM).rate[0], alone.net_rate[0]])
    assert study.show(tmp_path, "switch random").rate == pytest.approx(results.rate[0, 0].item())
    study.export(study.Scenario(schemes=[RANDOM, own], **SMALL), tmp_path / "e.npz", progress=False)
    assert len(np.load(tmp_path / "e.npz")["X"]) == 12


def test_perfect_csi_ignores_the_estimate_in_a_file(tmp_path):
    np.savez(file := tmp_path / "h.npz", H=gaussian(0, 3, 4, 2, 4), E=gaussian(1, 3, 4, 2, 4))
    reading = {"file": file, "variable": "H", "axes": "trial,subcarrier,rx,tx"}

    def rates(schemes, **more):
        return study.run(study.Scenario(schemes=schemes, channel=reading | more), progress=False).rate

    both = rates([DIGITAL, DIGITAL | {"estimator": "perfect"}], estimate_variable="E")
    np.testing.assert_allclose(both[1], rates([DIGITAL])[0], rtol=1e-6)
    assert (both[0] < both[1]).all()


def test_one_study_compares_directions_and_detectors():
    schemes = [DIGITAL, DIGITAL | {"uplink": True}, DIGITAL | {"uplink": True, "detector": "sic"}]
    results = run(*schemes, users=3, metric="bound")
    np.testing.assert_allclose(results.rate[2], results.bound[2], rtol=1e-4)
    assert (results.rate[1] < results.rate[2]).all() and results.power[1] < results.power[0]
    np.testing.assert_array_equal(run(DIGITAL | {"uplink": False}, users=3, uplink=True).rate[0], results.rate[0])


def test_an_option_is_an_axis(tmp_path):
    flags = [
        "--architecture",
        "phase",
        "--method",
        "eigen",
        "--antennas",
        "6",
        "--subcarriers",
        "4",
        "--rf-chains",
        "2",
        "--trials",
        "3",
    ]
    ended = jaxhbf("run", *flags, "--sweep", "steps=1,20", "--sweep", "snr=0,10", "--out", tmp_path)
    results = study.load_results(tmp_path)
    assert ended.status == 0 and results.rate.dims == ("scheme", "trial", "snr", "steps")
    apart = run({"architecture": "phase", "method": "eigen"}, options={"steps": [1, 20]}, snr=10).rate
    np.testing.assert_array_equal(results.rate[0].sel(snr=10).T, apart)
    assert study.show(tmp_path, trial=1, at={"steps": "20", "snr": 10}).rate == pytest.approx(apart[1, 1].item())
    assert jaxhbf("plot", tmp_path, "--x", "steps", "--curves", "snr").status == 0
    assert {"rate_vs_steps.pdf", "rate_vs_steps_by_snr.pdf"} <= {file.name for file in tmp_path.iterdir()}


def test_a_models_option_reaches_it_in_every_command(tmp_path):
    keys = {"model": f"{OWN}:scaled", "snr": 0}
    results = run(DIGITAL, out=tmp_path / "swept", sweep={"amplitude": [1, 10]}, **keys)
    np.testing.assert_allclose(results.rate[0].sel(amplitude=10), run(DIGITAL, **keys | {"snr": 20}).rate[0], rtol=1e-5)
    fixed = run(DIGITAL, out=tmp_path / "fixed", options={"amplitude": 10}, **keys)
    np.testing.assert_array_equal(fixed.rate[0], results.rate[0].sel(amplitude=10))
    assert study.show(tmp_path / "fixed", allow_code=True).rate == pytest.approx(fixed.rate[0, 0].item())
    with pytest.raises(study.OtherStudy, match="model_options"):
        run(DIGITAL, out=tmp_path / "fixed", options={"amplitude": 2}, **keys)
    scenario = study.Scenario(schemes=[DIGITAL], **SMALL, **keys)
    weak, strong = study.export(scenario.updated(sweep={"amplitude": [1, 10]}), tmp_path / "e.npz", progress=False)
    (other,) = study.export(scenario.updated(options={"amplitude": 10}), tmp_path / "f.npz", progress=False)
    for file in (strong, other):
        np.testing.assert_allclose(np.load(file)["H"], 10 * np.load(weak)["H"], rtol=1e-5)


def test_an_option_that_a_method_takes_leaves_the_model_alone():
    keys, scheme = {"model": f"{OWN}:scaled"}, {"architecture": "switch", "method": f"{OWN}:climbing"}
    with pytest.warns(UserWarning, match="The model's amplitude has no effect"):
        results = run(scheme, options={"amplitude": 10}, **keys)
    np.testing.assert_array_equal(results.rate, run(scheme, **keys).rate)


def test_metrics_over_their_own_axes_are_stored_and_drawn(tmp_path):
    keys = {"metric": ["subcarrier-rate", f"{OWN}:pattern", f"{OWN}:AntennaPowers"], "subcarriers": [2, 4]}
    results = run(RANDOM, DIGITAL, out=tmp_path, **keys)
    np.testing.assert_allclose(results.subcarrier_rate.mean("subcarrier"), results.rate, rtol=1e-5)
    np.testing.assert_allclose(results.antenna_power.sum("antenna"), 1, rtol=1e-4)
    F = np.asarray(study.show(tmp_path, "switch random", 2, at={"subcarriers": 4}, allow_code=True).design.tx.matrix)
    assert results.pattern[0, 2, 1].sel(azimuth=0).item() == pytest.approx((abs(F.sum(1)) ** 2).sum(1).mean(), rel=1e-4)
    for again in (run(RANDOM, DIGITAL, out=tmp_path, **keys), study.load_results(tmp_path)):
        xr.testing.assert_identical(again.pattern, results.pattern)
    ax = study.plot_curves(results, y="pattern")
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_title("left")) == ("Azimuth (deg)", "Beam gain", "Subcarriers = 4")
    np.testing.assert_allclose(ax.lines[1].get_xydata().T, [[-30, 0, 22.5], results.pattern[1, :, 1].mean("trial")])
    assert {"pattern_vs_azimuth", "subcarrier_rate_vs_subcarrier"} <= set(study.save_plots(results, tmp_path))


def test_mean_convergence_holds_each_trials_last_value():
    schemes = [{"architecture": "switch", "method": one} for one in (f"{OWN}:climbing", "random", "tabu")]
    with pytest.warns(UserWarning, match="no history for switch random:"):
        results = run(*schemes, metric="history", trials=6)
    own = results.history[0].dropna("step")
    assert len({int((row < 1).sum()) for row in own}) > 1 and (own[:, -1] == 1).all() and (own[:, 0] == 0).all()
    assert results.history[1].isnull().all() and (results.history[2].diff("step").fillna(0) >= 0).all()
    assert len(study.plot_curves(results, "step", "history").lines) == 2
    ax = study.plot_curves(results, y="history", schemes=["switch tabu"])
    assert ax.get_ylabel() == "Rate behind one end's analog matrix (bit/s/Hz)"


@pytest.fixture(scope="module")
def family():
    schemes = [RANDOM | {"label": "a $5", "latex_label": r"$\hat{H}$ known"}, RANDOM | {"phase_error": 30}, DIGITAL]
    return run(*schemes, snr=[0, 10, 30], bandwidth=[1e9, 6e10], metric=["bound", "ber"])


def test_a_second_swept_setting_gives_a_family_of_curves(family):
    ax = study.plot_curves(family, "snr", curves="bandwidth", schemes=["a $5", "digital direct"])
    means = family.rate[[0, 2]].mean("trial").transpose("scheme", "bandwidth", "snr").values.reshape(4, 3)
    np.testing.assert_allclose([line.get_ydata() for line in ax.lines], means)
    assert legend_of(ax)[::3] == [r"$\hat{H}$ known, Bandwidth = 1 GHz", "digital, Bandwidth = 60 GHz"]
    assert len({(line.get_color(), line.get_linestyle()) for line in ax.lines}) == 4 and not ax.get_title("left")
    assert [text.get_parse_math() for text in ax.get_legend().get_texts()] == [True, True, False, False]
    assert r"& $\hat{H}$ known &" in study.latex_table(family)


def test_schemes_that_share_a_bound_get_one_curve_of_it(family):
    ax = study.plot_curves(
        family, "snr", ["rate", "bound"], schemes=family.scheme.values[:2].tolist(), at={"bandwidth": "1 GHz"}
    )
    assert legend_of(ax)[2:] == ["Upper bound"]
    np.testing.assert_allclose(ax.lines[2].get_ydata(), family.bound[0].sel(bandwidth=1e9).mean("trial"))


def test_one_metric_against_another_runs_along_the_sweep(family):
    ax = study.plot_curves(family, "energy-efficiency", "rate", bands=False)
    means = family.isel(bandwidth=-1, scheme=2).mean("trial")
    np.testing.assert_allclose(ax.lines[2].get_xydata().T, [means.energy_efficiency, means.rate])


def test_a_band_on_a_logarithmic_axis_stays_near_its_curve(family):
    ax = study.plot_curves(family, "snr", "ber")
    for line, band in zip(ax.lines, ax.collections, strict=True):
        means = line.get_ydata()
        assert band.get_paths()[0].vertices[:, 1].min() > means[means > 0].min() / 100


def test_a_new_legend_keeps_the_style(family):
    ax = study.plot_curves(family, "snr", style="ieee")
    text = pickle.loads(pickle.dumps(ax)).legend(loc="upper left").get_texts()[0]
    assert (
        (text.get_fontsize(), text.get_fontfamily()) == (8, ["STIXGeneral"]) != (matplotlib.rcParams["font.size"], [])
    )


FIGURES = """
antennas = 6
subcarriers = 4
rf_chains = 2
trials = 3
snr = [0, 10]
metric = ["ber", "bound"]
[[schemes]]
architecture = "switch"
method = "random"
[[figures]]
"""


def test_only_the_listed_figures_and_their_tables_are_written(tmp_path):
    file, out = tmp_path / "s.toml", tmp_path / "out"
    file.write_text(FIGURES + 'name = "errors"\ny = "ber"\nylim = [1e-4, 1]\n[[figures]]\nname = "power"')
    assert jaxhbf("run", file, "--out", out).status == 0
    assert {one.name for kind in ("pdf", "tex") for one in out.glob(f"*.{kind}")} == {
        *("errors.pdf", "power.pdf", "results.tex", "results_ber.tex", "results_seconds.tex")
    }
    file.write_text(FIGURES + 'y = "rate, bound"\nx = "snr"\nxlabel = "$P$ (dB)"')
    assert "Reused 6 of 6" in jaxhbf("run", file, "--out", out).err
    assert [one.name for one in out.glob("*.png")] == ["rate_and_bound_vs_snr.png"]
    assert jaxhbf("plot", out).out.endswith(": rate_and_bound_vs_snr\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('y = "nmse"', "no swept setting or metric 'nmse'"),
        ('schemes = ["switch randm"]', "Did you mean 'switch random'"),
        ("at = {snr = 5}", "snr has no value 5. Use one of: 0 dB, 10 dB"),
        ('curves = "bits"', "no swept setting 'bits'"),
        ('name = "../up"', "line 12: figures.1.name (figure 1"),
        ("ylabel = '$\\nosuch$'", "cannot draw the mathematics"),
        ("ylim = [1, 1]", "two different limits"),
        ("[[figures]]", "two figures are called"),
    ],
)
def test_a_mistake_in_a_figure_is_refused_before_any_work(tmp_path, text, message):
    (tmp_path / "s.toml").write_text(FIGURES + text)
    ended = jaxhbf("run", tmp_path / "s.toml", "--out", tmp_path / "out")
    assert ended.status == 2 and message in " ".join(ended.err.split()) and not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sweep": {"stps": [1, 2]}}, "option 'stps' to sweep"),
        ({"sweep": {"steps": [1]}}, "two or more numbers"),
        ({"sweep": {"steps": "1,many"}}, "many"),
        ({"sweep": {"rate": [1, 2]}}, "'rate' is taken"),
        ({"model": f"{OWN}:scaled", "options": {"amplitude": [1, 2]}}, "use --sweep amplitude"),
        ({"uplink": True}, "needs users"),
        ({"users": 2, "detector": "sic"}, "give --uplink"),
        ({"coherence": 10, "estimator": "perfect"}, "give their number with --pilots"),
    ],
)
def test_a_mistake_in_the_keys_is_named(keys, message):
    with pytest.raises(hbf.InputError, match=message):
        run(RANDOM, **keys)


def test_a_wide_table_is_printed_in_parts_that_fit_a_terminal(family, capsys):
    table = study.summary_table(family)
    with mock.patch.dict(os.environ, {"TTY_COMPATIBLE": "1", "FORCE_COLOR": "1", "TERM": "xterm", "COLUMNS": "100"}):
        print_table(table)
    printed = capsys.readouterr().out
    assert all(cell in printed for row in table.rows for cell in row)
    assert max(line.count("\u2500") for line in printed.splitlines()) <= 100 and printed.count("scheme") > 1


def test_design_reports_a_metrics_axis(tmp_path):
    np.save(file := tmp_path / "h.npy", gaussian(0, 4, 2, 4))
    flags = [
        "--axes",
        "subcarrier,user,tx",
        "--architecture",
        "digital",
        "--uplink",
        "--metric",
        "subcarrier-rate",
        "--json",
    ]
    summary = json.loads(jaxhbf("design", file, *flags, "--plot", tmp_path / "d.png").out)
    assert np.mean(summary["subcarrier_rate"]) == pytest.approx(summary["rate"]) and summary["subcarrier"] == [
        0,
        1,
        2,
        3,
    ]


@pytest.mark.parametrize("rx", [1, 2])
def test_a_saved_design_keeps_to_its_direction(tmp_path, rx):
    np.save(file := tmp_path / "h.npy", gaussian(0, 4, 2, rx, 4))
    flags = [
        "--axes",
        f"subcarrier,user,{'rx' if rx > 1 else '_'},tx",
        "--architecture",
        "digital",
        "--rf-chains",
        "2",
        "--json",
    ]
    for direction, other, remedy in (([], ["--uplink"], "leave out"), (["--uplink"], [], "give")):
        designed = jaxhbf("design", file, *flags, *direction, "--out", tmp_path / "d.mat")
        scored = jaxhbf("score", file, tmp_path / "d.mat", *flags, *direction)
        assert json.loads(scored.out)["rate"] == pytest.approx(json.loads(designed.out)["rate"], rel=1e-5)
        assert f"{remedy} --uplink" in " ".join(jaxhbf("score", file, tmp_path / "d.mat", *flags, *other).err.split())
        replaced = jaxhbf("score", file, tmp_path / "d.mat", *flags, *other, "--digital-stage", "best")
        best = jaxhbf("design", file, *flags, *other)
        assert json.loads(replaced.out)["rate"] == pytest.approx(json.loads(best.out)["rate"], rel=1e-3)


def test_a_shown_channel_has_the_estimate_that_its_scheme_saw(tmp_path):
    schemes = [DIGITAL | {"estimate_error": 0, "label": "own"}, DIGITAL | {"estimator": "perfect", "label": "perfect"}]
    run(*schemes, DIGITAL, out=tmp_path, estimate_error=-10)
    for name in ("own", "perfect"):
        for only in (False, True):
            study.show(tmp_path, name, out=tmp_path / f"{name}{only}.npz", channel_only=only)
        whole, alone = (dict(np.load(tmp_path / f"{name}{only}.npz")).get("H_estimate") for only in (False, True))
        np.testing.assert_array_equal(alone, whole)
        assert (alone is None) == (name == "perfect")


def test_a_default_does_not_hide_an_uplink_from_a_method():
    seen = []

    def mine(uplink="no", detector="none"):
        seen.append((uplink, detector))
        return {"F_RF": np.eye(4, 2)}

    downlink = hbf.dense_channel(gaussian(0, 1, 2, 4), downlink=True)
    for channel in (downlink, hbf.uplink(downlink, "sic")):
        hbf.design(channel, hbf.Switch(2), mine, snr=1.0, key=jax.random.key(0))
    assert seen == [("no", "none"), (True, "sic")]


def by_frequency(frequencies, scale=1, unit="Hz"):
    return xr.DataArray(scale * frequencies, {"frequency": ("frequency", frequencies, {"units": unit})}, name=unit)


def test_each_curve_joins_its_own_places_and_a_sweep_reaches_a_metric():
    results = run(DIGITAL, metric=by_frequency, subcarriers=[1, 3, 4], sweep={"scale": [1, 2]})
    lines = study.plot_curves(results, y="Hz", curves="subcarriers").lines
    assert [len(line.get_xdata()) for line in lines] == [1, 3, 4]
    np.testing.assert_allclose(lines[2].get_ydata(), 2e9 * lines[2].get_xdata())
    with pytest.raises(hbf.InputError, match="different units"):
        run(DIGITAL, metric=[by_frequency, lambda frequencies: by_frequency(frequencies, unit="GHz")])


def test_a_scheme_that_does_not_follow_a_sweep_is_named():
    results = run(RANDOM, RANDOM | {"snr": 30, "label": "$loud$"}, snr=[0, 10])
    assert "snr = 30 dB at every point for $loud$." in study.summary_table(results).notes
    assert study.plot_tradeoff(results).get_title("left") == "SNR = 10 dB, except for $loud$"


@pytest.mark.parametrize(
    ("scheme", "keys", "message"),
    [
        (RANDOM | {"transmit_power": -60}, {"snr": [0, 10]}, "snr has no effect"),
        (RANDOM, {"estimator": "perfect", "estimate_error": -5}, "estimate_error has no effect"),
        (DIGITAL, {"users": 2, "uplink": True, "power_amplifier_power": 1}, "power_amplifier_power has no effect"),
        (DIGITAL | {"method": "svd"}, {"digital_stage": "equal-power"}, "Nothing of svd is left"),
    ],
)
def test_what_has_no_effect_is_said(scheme, keys, message):
    with pytest.warns(UserWarning, match=message):
        run(scheme, **keys)


def test_a_method_sees_a_file_of_low_rank_as_thin_factors(tmp_path):
    class Thin(hbf.Method):
        def __call__(self, problem, key):
            assert problem.channel.right.shape == (4, 2, 8)
            return hbf.complete(problem, {}, {})

    np.save(file := tmp_path / "H.npy", gaussian(0, 4, 6, 2) @ gaussian(1, 4, 2, 8))
    found = study.design_file(file, "digital", Thin(), axes="subcarrier,rx,tx", streams=2, progress=False)
    assert found.summary["rate"] > 0
