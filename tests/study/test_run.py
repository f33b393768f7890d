import csv
import errno
import gc
import json
import os
from unittest import mock

import equinox as eqx
import filelock
import jax
import numpy as np
import pytest
import scipy.io
import scipy.stats
import xarray as xr

import jaxhbf as hbf
from jaxhbf import io, study
from jaxhbf.study.engine import compiling, store
from jaxhbf.study.engine.plan import make_plan
from jaxhbf.study.job.build import build_job
from jaxhbf.study.job.setup import Setup
from tests.command import jaxhbf
from tests.plain import assert_same, gaussian, link_rate, outside_file

SCHEMES = [
    {"architecture": "digital", "label": "=$best_"},
    {"architecture": "switch", "method": "random", "label": "_$\\x$"},
]
KEYS = {
    "schemes": SCHEMES,
    "antennas": 6,
    "subcarriers": 4,
    "rf_chains": 2,
    "bandwidth": [1e9, 6e10],
    "snr": [0, 20],
    "trials": 12,
}


def run(out=None, workers=None, **changes):
    return study.run(study.Scenario(**KEYS | changes), out, workers=workers, progress=False)


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.name != ".lock"}


def designs_computed(**arguments):
    with mock.patch.object(store, "save_chunk", wraps=store.save_chunk) as saved:
        results = run(**arguments)
    return sum(len(call.args[2].trials) for call in saved.call_args_list), results


def test_a_sweep_compiles_each_scheme_once(caplog):
    jax.config.update("jax_log_compiles", True)
    try:
        run(antennas=5, workers=2)
        run(antennas=5, bandwidth=[2e9, 3e9, 4e9], snr=[1, 2], trials=3)
    finally:
        jax.config.update("jax_log_compiles", False)
    for stage, count in (("draw", 1), ("design", 2), ("measure", 2)):
        assert sum(f"Finished XLA compilation of jit({stage})" in message for message in caplog.messages) == count


def test_methods_on_the_same_hardware_share_the_evaluation_and_other_weights_do_not():
    def evaluations(**keys):
        schemes = [{"architecture": "phase", "method": method} for method in ("sohrabi", "two-stage")]
        setup = Setup.of(study.Scenario(schemes=[*schemes, {"architecture": "switch"}], users=2, **keys))
        return [(job.radio, job.goal) for job in make_plan(setup).first_jobs]

    one, other, on_switches = evaluations()
    assert one == other != on_switches
    assert one not in evaluations(weights=[1, 2]) + evaluations(objective="max-min")


def test_a_study_leaves_the_garbage_collector_as_it_was():
    usual = gc.get_threshold()
    gc.set_threshold(700)
    try:
        run(trials=1)
        assert gc.get_threshold() == (700, *usual[1:])
    finally:
        gc.set_threshold(*usual)


def test_a_trial_is_the_plain_api_on_its_own_key():
    results = run()
    assert results.rate.dims == ("scheme", "trial", "bandwidth", "snr")
    channel_key, _, key = jax.random.split(jax.random.fold_in(jax.random.key(0), 7), 3)
    channel = hbf.random_channel(channel_key, hbf.Band(3e11, 6e10, 4), hbf.ula(6), hbf.ula(6))
    rate = float(hbf.rate(channel, hbf.design(channel, hbf.Switch(2), "random", snr=1, key=key), snr=1))
    found = results.sel(bandwidth=6e10, snr=0, trial=7).isel(scheme=1)
    assert found.rate.item() == pytest.approx(rate, rel=1e-5)
    assert found.energy_efficiency.item() == pytest.approx(rate / hbf.power(hbf.Switch(2), 6, 6), rel=1e-5)


def test_workers_and_chunking_do_not_change_the_numbers():
    whole = run(workers=1)
    assert_same(run(workers=2), whole)
    xr.testing.assert_equal(run(trials=3, snr=20, schemes=SCHEMES[1:]).rate, whole.rate.sel(snr=20, drop=True)[1:, :3])


def test_more_trials_and_schemes_reuse_what_is_there(tmp_path):
    assert designs_computed(out=tmp_path, trials=5, schemes=SCHEMES[1:])[0] == 20
    count, results = designs_computed(out=tmp_path)
    assert count == 96 - 20
    assert_same(results, run())
    assert designs_computed(out=tmp_path)[0] == 0
    next((tmp_path / "chunks").iterdir()).write_bytes(b"PK cut off")
    count, again = designs_computed(out=tmp_path)
    assert 0 < count <= 32
    assert_same(again, results)


@pytest.mark.slow
def test_more_points_on_a_sweep_reuse_what_is_there(tmp_path):
    assert designs_computed(out=tmp_path, snr=0)[0] == 48
    count, results = designs_computed(out=tmp_path, snr=[20, 10, 0])
    assert count == 96
    assert_same(results, run(snr=[20, 10, 0]))
    for name in ("rate_vs_snr.png", "rate_vs_bandwidth.png"):
        (tmp_path / name).touch()
    assert designs_computed(out=tmp_path, snr=10)[0] == 0
    assert [file.name for file in tmp_path.glob("*.png")] == ["rate_vs_bandwidth.png"]
    with pytest.raises(hbf.InputError, match="snr, which was 0 and 10 and 20"):
        run(tmp_path, snr=[0, 30])


def test_any_trial_can_be_shown(tmp_path):
    results, label = run(tmp_path / "out"), SCHEMES[1]["label"]
    flags = ("show", tmp_path / "out", "--scheme", label, "--trial", 7, "--at", "bandwidth=60GHz")
    assert "--at snr=VALUE, one of: 0dB, 20dB" in jaxhbf(*flags).err
    ended = jaxhbf(*flags, "--at", "snr=0", "--out", tmp_path / "d.mat", "--plot", tmp_path / "d.png")
    assert ended.status == 0 and "Warning" not in ended.err, ended.err
    saved, stored = scipy.io.loadmat(tmp_path / "d.mat"), results.rate.sel(scheme=label, trial=7, bandwidth=6e10, snr=0)
    F, W = (saved[f"{end}_RF"] @ saved[f"{end}_BB"].transpose(2, 0, 1) for end in "FW")
    assert link_rate(saved["H"].transpose(2, 0, 1), F, W, 1) == pytest.approx(stored.item(), rel=1e-4)
    assert io.load_design(tmp_path / "d.mat").conditions["settings"]["bandwidth"] == 6e10
    for wrong, message in ((("--trial", 12), "use 0 to 11"), (("--scheme", "x"), "Choose with --scheme")):
        assert message in jaxhbf(*flags, "--at", "snr=0", *wrong).err


def test_times_and_the_latex_table(tmp_path):
    results = run(tmp_path)
    assert results.seconds.dims == ("scheme", "bandwidth", "snr") and (results.seconds > 0).all()
    assert len(study.plot_time(results).get_legend().get_texts()) == 2
    table = (tmp_path / "results.tex").read_text()
    assert r"& =\$best\_ &" in table and r"& \_\$\textbackslash{}x\$ &" in table and table.isascii()
    assert rf"${results.rate[0, :, 0, 1].mean().item():.1f} \pm" in table
    assert "Time per design (ms)" in (tmp_path / "results_seconds.tex").read_text()
    (tmp_path / "results.tex").write_text("mine")
    run(tmp_path)
    assert (tmp_path / "results.tex").read_text() == "mine"


def test_an_option_goes_to_the_methods_that_take_it():
    scenario = study.Scenario(**KEYS | {"snr": 0, "options": {"water_filling": [True, False]}})
    results = study.run(
        scenario.updated(schemes=[{"architecture": "digital", "method": "svd"}, SCHEMES[1]]), progress=False
    )
    assert results.scheme.values.tolist()[1:] == ["digital svd (water_filling = False)", SCHEMES[1]["label"]]
    assert (results.rate[0] >= results.rate[1] - 1e-5).all() and results.rate[0].mean() > results.rate[1].mean()
    with pytest.raises(hbf.InputError, match="No method here has the option"):
        study.run(scenario)


def test_chunks_of_a_method_that_was_corrected_since_are_computed_again(tmp_path, capsys, monkeypatch):
    first = run(tmp_path)
    for file in tmp_path.glob("chunks/*"):
        with np.load(file) as chunk:
            old = dict(chunk) | {"release": "0.1.0", "rates": chunk["rates"] + 1}
        np.savez(file, **old)
    monkeypatch.setattr(type(hbf.method("random")), "corrected", "0.2.0")
    monkeypatch.setattr(hbf.Direct, "corrected", "0")
    count, results = designs_computed(out=tmp_path)
    assert count == 48 and "random was corrected in jaxhbf 0.2.0, so its 48 stored" in capsys.readouterr().err
    np.testing.assert_array_equal(results.rate, first.rate + np.reshape([1, 0], (2, 1, 1, 1)))
    assert designs_computed(out=tmp_path)[0] == 0 and "corrected" not in capsys.readouterr().err


@pytest.mark.slow
def test_only_schemes_that_search_for_a_sensing_gain_have_its_correction(tmp_path, capsys):
    schemes = [{"architecture": "digital", "method": name} for name in ("direct", "svd")]
    keys = {"antennas": 4, "subcarriers": 2, "trials": 2, "objective": "sensing", "targets": 20, "target_gain": -30}
    scenario = study.Scenario(schemes=schemes, **keys)
    with pytest.warns(UserWarning, match="keeps its own objective"):
        first = study.run(scenario, tmp_path, progress=False)
        for file in tmp_path.glob("chunks/*"):
            with np.load(file) as chunk:
                old = dict(chunk) | {"release": "0.4.1", "rates": chunk["rates"] + 1}
            np.savez(file, **old)
        results = study.run(scenario, tmp_path, progress=False)
    assert "sensing gain was corrected in jaxhbf 0.4.2, so its 2 stored" in capsys.readouterr().err
    np.testing.assert_allclose(results.rate - first.rate, [[0, 0], [1, 1]], atol=1e-5)


def test_a_full_disk_loses_nothing(tmp_path):
    run(tmp_path, trials=2)
    before, fsync, calls = files(tmp_path), os.fsync, iter(range(99))

    def fills_up(file):
        if next(calls) > 1:  # The study's record and one chunk still fit.
            raise OSError(errno.ENOSPC, "No space left on device")
        fsync(file)

    with mock.patch("os.fsync", fills_up), pytest.raises(hbf.InputError, match="No space left"):
        run(tmp_path)
    after = files(tmp_path)
    del before[tmp_path / "study.json"], after[tmp_path / "study.json"]
    assert before.items() <= after.items() and len(after) == len(before) + 1
    assert_same(run(tmp_path), run())


def test_another_study_or_a_second_run_is_refused_and_changes_nothing(tmp_path):
    run(tmp_path)
    before = files(tmp_path)
    with pytest.raises(hbf.InputError, match="differs in seed, which was 0; snr, which was 0 and 20"):
        run(tmp_path, seed=1, snr=3)
    with filelock.FileLock(tmp_path / ".lock"), pytest.raises(hbf.InputError, match="Another run"):
        run(tmp_path, trials=13)
    assert files(tmp_path) == before


def test_files_statistics_and_labels(tmp_path):
    results = run(tmp_path)
    xr.testing.assert_allclose(study.load_results(tmp_path), results)
    np.testing.assert_array_equal(scipy.io.loadmat(tmp_path / "results.mat")["rate"], results.rate)
    first, second = list(csv.DictReader((tmp_path / "results.csv").read_text("utf-8-sig").splitlines()))[-2:]
    assert first["scheme"] == "'=$best_"
    digital, random = results.rate.values[:, :, -1, -1]
    for column, test in (
        ("rate", scipy.stats.ttest_1samp(random, 0)),
        ("rate_difference", scipy.stats.ttest_rel(random, digital)),
    ):
        mean, margin = float(second[column]), float(second[f"{column}_ci95"])
        assert (mean - margin, mean + margin) == pytest.approx(tuple(test.confidence_interval()))
    assert study.compare(results, "=$best_").ratio[1, -1, -1].item() == pytest.approx(random.mean() / digital.mean())
    legend = study.plot_sweep(results, "snr").get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["=$best_", "_$\\x$"]
    assert jaxhbf("plot", tmp_path).status == 0
    assert len(list(tmp_path.glob("*.png"))) == len(list(tmp_path.glob("*.pdf"))) == 8


@pytest.mark.slow
def test_a_failed_trial_is_counted_and_kept_out_of_the_mean(tmp_path):
    channels = gaussian(0, 3, 4, 4)
    channels[1] *= 1e13  # With this SNR it overflows single precision.
    np.save(tmp_path / "h.npy", channels)
    flags = (
        "--channel",
        tmp_path / "h.npy",
        "--axes",
        "trial,rx,tx",
        "--method",
        "svd",
        "--snr",
        200,
        "--out",
        tmp_path / "out",
    )
    ended = jaxhbf("run", *flags)
    assert ended.status == 0 and "failed" in ended.out and "1 designs failed" in ended.err
    results = study.load_results(tmp_path / "out")
    assert results.status.values.tolist() == [[0, 3, 0]] and np.isfinite(results.rate).all()
    assert study.summarize(results)["mean"].item() == pytest.approx(results.rate[0, ::2].mean().item())


@pytest.mark.slow
def test_flags_override_the_file_and_the_default_folder_is_never_mixed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.toml").write_text(
        'tx_antennas = 64\nsubcarriers = 2\ntrials = 9\n[[schemes]]\narchitecture = "phase"'
    )
    with mock.patch.object(study, "save_plots"):
        for snr in (0, 10):
            flags = ("--antennas", 4, "--users", 2, "--method", "zero-forcing", "--trials", 2, "--snr", snr)
            assert jaxhbf("run", "s.toml", *flags, "--mixer-power", "1 W", "--mixer-power", 0).status == 0
    results = study.load_results("results-2")
    assert results.scheme.values.tolist() == ["digital zero-forcing"] and results.rate.shape == (1, 2, 2)
    assert (results.power[0, 0] - results.power[0, 1]).item() == pytest.approx(4)


@pytest.mark.slow
def test_impairments_in_their_limits_and_away_from_them():
    ideal = run(schemes=SCHEMES[1:], bandwidth=6e10, snr=[14, 20]).rate
    impaired = {
        "estimate_error": [-200, 10],
        "converter_bits": [24, 2],
        "switch_loss": [0, 3],
        "distance": [1e12, 0.001],
    }
    rates = run(schemes=SCHEMES[1:], bandwidth=6e10, snr=20, **impaired).rate.values[0]
    # Arrays are centred in the near field, which only turns each path's gain.
    assert rates[:, 0, 0, 0, 0].mean() == pytest.approx(ideal[0, :, 1].mean().item(), rel=0.1)
    lower_snr = run(schemes=SCHEMES[1:], bandwidth=6e10, snr=14, **impaired).rate.values[0]
    np.testing.assert_allclose(rates[:, 0, 0, 0, 1], lower_snr[:, 0, 0, 0, 0], rtol=1e-4)
    assert rates[:, 0, 0, 1, 0].mean() < 0.6 * rates[:, 0, 0, 0, 0].mean()


def test_a_study_from_real_ray_traced_paths():
    channel = {"file": outside_file("real-files/deepmimo-v3")}
    results = run(
        channel=channel, schemes=SCHEMES[:1], bandwidth=[1e8, 4e8], snr=None, transmit_power="30 dBm", users=2
    )
    np.testing.assert_allclose(results.throughput, results.rate * results.bandwidth / 1e9)
    assert (results.rate > 1).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"antennas": 60000, "subcarriers": 60000}, "GB"),
        ({"trials": 10**6, "snr": list(range(200))}, "The limits are"),
        ({"antennas": [6, 1]}, "antennas = 1.*more RF chains"),
        ({"users": 3, "weights": [1, 2]}, "3 users and 2 weights"),
        ({"transmit_power": 30}, "not both"),
        ({"tx_rows": 4}, "do not fill"),
        ({"channel": {"axes": "rx"}}, "axes does not apply"),
    ],
)
def test_an_impossible_study_is_refused_before_any_file_is_written(tmp_path, changes, message):
    with pytest.raises(hbf.InputError, match=message):
        run(tmp_path / "out", **changes)
    assert not (tmp_path / "out").exists()


def test_files_that_are_not_a_studys_are_never_overwritten(tmp_path):
    (tmp_path / "results.mat").write_text("mine")
    with pytest.raises(hbf.InputError, match="would be overwritten"):
        run(tmp_path)
    assert list(files(tmp_path).values()) == [b"mine"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"snr": None, "transmit_power": 20}, "no path loss"),
        ({"switch_power": 5}, "in watts"),
        ({"bits": 1}, "bits has no effect"),
        ({"snr": 100}, "in dB here"),
        ({"carrier": 28e9, "bandwidth": None}, "default bandwidth"),
        ({"tx_antennas": 6, "rx_antennas": 6}, "antennas has no effect"),
        ({"users": 2, "rx_yaw": 30}, "rx_yaw has no effect"),
    ],
)
def test_likely_mistakes_are_warned_of(changes, message):
    with pytest.warns(UserWarning, match=message):
        run(schemes=SCHEMES[:1], trials=1, **changes)


def test_a_default_spelled_out_or_a_sweep_in_another_order_is_the_same_study(tmp_path):
    first = run(tmp_path)
    count, again = designs_computed(out=tmp_path, carrier="300 GHz", paths=4, snr=[20, 0])
    assert count == 0
    xr.testing.assert_equal(again.rate.sortby("snr"), first.rate)
    recorded = json.loads(first.attrs["schemes"])["_$\\x$"]
    assert recorded["architecture"] == {"name": "switch", "rf_chains": 2} and recorded["method"]["name"] == "random"


class Window(eqx.Module):
    taper: jax.Array


class Tapered(hbf.Phase):
    window: Window | None = None
    groups: int = 1


def test_own_architectures_are_told_apart_by_every_field():
    def case(**fields):
        scenario = study.Scenario(schemes=[{"architecture": Tapered(**fields)}])
        return build_job(Setup.of(scenario)).key

    ones = jax.numpy.ones(2000)
    cases = [case(), case(groups=2), case(window=Window(ones)), case(window=Window(ones.at[1000].set(0)))]
    assert len(set(cases)) == 4 and case(window=Window(ones * 1)) == cases[2]
    scenario = study.Scenario(schemes=[{"architecture": Tapered(groups=groups)} for groups in (1, 2)])
    assert [scheme.name for scheme in scenario.schemes] == ["phase direct", "phase direct (groups = 2)"]


def test_figures_go_where_their_name_says(tmp_path):
    results = run()
    ax = study.plot_distribution(results.isel(device=slice(2)))
    assert ax.lines[0].get_ydata()[[0, -1]].tolist() == [0, 1]
    for name in ("new/one.svg", "new/two.5"):
        study.save_figure(ax, tmp_path / name)
    assert {file.name for file in (tmp_path / "new").iterdir()} == {"one.svg", "two.5.png", "two.5.pdf"}
    assert study.plot_power(results.isel(device=slice(2))).patches
    with pytest.raises(hbf.InputError, match="scheme dimension"):
        study.compare(results.isel(scheme=0), "=$best_")


def test_an_unfinished_study_says_so(tmp_path):
    run(tmp_path)
    (tmp_path / "results.nc").unlink()
    assert "not finished" in jaxhbf("plot", tmp_path).err


def test_code_that_was_compiled_with_other_options_is_not_used_again(request):
    def compilations():
        changes = []
        with compiling.watching(changes.append):
            run(schemes=[{"architecture": "digital"}], antennas=5, subcarriers=1)
        return changes.count(1)

    compilations()
    assert compilations() == 0
    request.getfixturevalue("optimised")
    assert compilations() == 3
