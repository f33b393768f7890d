"""Figures and tables for a paper."""

import itertools
import re
import shutil
import subprocess

import jax
import matplotlib
import matplotlib.image
import numpy as np
import pytest
import xarray as xr

import jaxhbf as hbf
from jaxhbf import study
from jaxhbf.study.suites.ranking import plot_ranking
from tests import plain


def mine(H):
    return {"F_RF": np.eye(H.shape[2], 3)}


@pytest.fixture(scope="module")
def results():
    schemes = [{"architecture": "switch", "method": "random", "label": "_$5"}]
    schemes += [{"architecture": "switch", "method": mine}]
    schemes += [{"architecture": "digital", "method": "zero-forcing", "color": "green", "linestyle": ":"}]
    keys = {"antennas": 6, "subcarriers": 4, "users": 3, "trials": 4, "snr": [0, 10, 20], "metric": "ber"}
    return study.run(study.Scenario(schemes=schemes, **keys), workers=1, progress=False)


def many(results, count):
    copies = results.isel(scheme=[0] * count).assign_coords(
        scheme=[f"switch random (number = {n})" for n in range(count)]
    )
    return copies.assign(rate=copies.rate + xr.DataArray(np.arange(count), dims="scheme"))


def test_the_users_own_curve_stands_out_and_a_scheme_chooses_its_look(results):
    baseline, own, chosen = study.plot_sweep(results, "snr").lines
    assert own.get_zorder() > baseline.get_zorder() and own.get_linewidth() > 1.5 * baseline.get_linewidth()
    assert own.get_color() != baseline.get_color() and (chosen.get_color(), chosen.get_linestyle()) == ("green", ":")


@pytest.mark.parametrize("style", ["default", "ieee"])
def test_thirty_schemes_differ_in_grey_and_leave_room_for_the_axes(results, style):
    ax = study.plot_sweep(many(results, 30), "snr", style=style)
    ax.figure.draw_without_rendering()
    for one, other in itertools.combinations(ax.lines, 2):
        assert (one.get_marker(), one._unscaled_dash_pattern) != (other.get_marker(), other._unscaled_dash_pattern)
    legend, page = ax.get_legend().get_window_extent(), ax.figure.bbox
    assert ax.bbox.width > 0.45 * page.width and page.contains(*legend.min) and page.contains(*legend.max)


def test_one_journal_column(results, tmp_path):
    ax = study.plot_sweep(results, "snr", "ber", style="ieee", bands=False)
    study.save_figure(ax, tmp_path / "ber")
    assert re.search(rb"/MediaBox \[ 0 0 252 ", (tmp_path / "ber.pdf").read_bytes())
    texts = [ax.xaxis.label, *ax.get_yticklabels(), *ax.get_legend().get_texts()]
    assert {text.get_fontsize() for text in texts} == {8} and ax.get_yscale() == "log" and not ax.collections
    legend = ax.get_legend().get_window_extent()
    assert ax.bbox.contains(*legend.min) and ax.bbox.contains(*legend.max)
    assert not any(legend.count_contains(ax.transData.transform(line.get_xydata())) for line in ax.lines)


def test_matplotlibs_conventions(results, tmp_path):
    sheet = {"figure.figsize": (5, 2), "lines.linewidth": 3, "axes.prop_cycle": matplotlib.cycler(color=["teal"])}
    with matplotlib.rc_context(sheet | {"savefig.dpi": 50}):
        ax = study.plot_sweep(results, "snr")
        labels = [text.get_text() for text in ax.legend().get_texts()]
        study.save_figure(ax, tmp_path / "rate.png")
    assert matplotlib.image.imread(tmp_path / "rate.png").shape[:2] == (100, 250)
    assert (ax.lines[0].get_linewidth(), ax.lines[0].get_color()) == (3, "teal")
    assert labels == [r" _\$5", "switch mine", "digital zero-forcing"]


def test_the_table_of_a_sweep(results, tmp_path):
    rows = [line.split(" & ") for line in study.latex_table(results).splitlines() if r"\pm" in line]
    assert [row[0] for row in rows] == [r"\_\$5", "switch mine", "digital zero-forcing"]
    for column, means in zip(list(zip(*rows, strict=True))[1:], results.rate.mean("trial").values.T, strict=True):
        numbers = [re.findall(r"\d+\.(\d+)", cell) for cell in column]
        assert len({len(decimals) for cell in numbers for decimals in cell}) == 1
        assert ["mathbf" in cell for cell in column] == [
            *(means[:2] == means[:2].max()),
            False,
        ]  # Digital is a reference.
    errors = study.latex_table(results, "ber")
    lowest = results.ber[:2].mean("trial").argmin("scheme").values
    assert ["mathbf" in line for line in errors.splitlines()[6:9]] == [row in lowest for row in range(3)]
    if shutil.which("pdflatex"):
        text = "\n".join([r"\documentclass{article}\begin{document}", study.latex_table(results), errors])
        (tmp_path / "t.tex").write_text(text + r"\end{document}")
        subprocess.run(["pdflatex", "-halt-on-error", "t.tex"], cwd=tmp_path, check=True, capture_output=True)


@pytest.mark.slow
def test_histories_name_their_quantities_and_only_like_ones_share_an_axis():
    H, key = plain.gaussian(0, 4, 5, 5), jax.random.key(0)

    def recorded():
        return {"F_RF": np.eye(5, 4), "W_RF": np.eye(5, 4), "history": {"rate": [1, 2, 2.5]}}

    methods = {"direct": hbf.Phase(), "sohrabi": hbf.Phase(), recorded: hbf.Switch()}
    direct, sohrabi, own = (hbf.design(H, hw, one, snr=100, key=key, history=True) for one, hw in methods.items())
    ascent, settle = (np.asarray(direct.history[name]) for name in ("ascent", "settle"))
    assert np.isfinite(settle).all() and (np.diff(settle) >= -1e-4).all() and ascent.shape == (2, 121)
    assert settle[1, -1] == pytest.approx(float(hbf.rate(H, direct, snr=100)), rel=0.01)
    drawn = study.plot_convergence({"direct": direct, "sohrabi": sohrabi, "own": own})
    assert sorted(len(ax.lines) for ax in drawn.values()) == [1, 2, 2, 2]
    assert drawn["rate"].lines[0].get_ydata().tolist() == [1, 2, 2.5]
    with pytest.raises(hbf.InputError, match="One axis takes one quantity"):
        study.plot_convergence({"direct": direct}, ax=drawn["rate"])


@pytest.mark.slow
def test_a_notebook_shows_plots_and_tables(results, tmp_path, monkeypatch):
    from jupyter_client.manager import run_kernel

    results.to_netcdf(tmp_path / "results.nc", engine="h5netcdf")
    monkeypatch.delenv("MPLBACKEND")
    shown = []
    with run_kernel(cwd=str(tmp_path)) as kernel:
        for cell in (
            "from jaxhbf import study; results = study.load_results('results.nc')",
            "study.plot_sweep(results, 'snr');",
            "study.summary_table(results)",
            "study.save_plots(results.isel(snr=0), 'plots');",
        ):
            reply = kernel.execute_interactive(cell, output_hook=lambda m: shown.append(m["content"].get("data", {})))
            assert reply["content"]["status"] == "ok", reply
    assert sum("image/png" in one for one in shown) == 1
    assert any("<td" in one.get("text/html", "") and "_$5" in one["text/html"] for one in shown)


@pytest.mark.parametrize("seconds", [(0.03, 0.04, 0.05), (0.002, 0.01, 0.03), (1e-4, 0.1, 50)])
def test_the_times_of_one_column_are_labelled_apart(results, seconds):
    timed = results.assign(seconds=results.seconds * 0 + xr.DataArray(list(seconds), dims="scheme"))
    ax = study.plot_time(timed, style="ieee")
    ax.figure.draw_without_rendering()
    shortest, longest = ax.get_xlim()
    labels = [one for one in ax.get_xticklabels(which="both") if shortest <= one.get_position()[0] <= longest]
    boxes = [one.get_window_extent() for one in labels if one.get_text()]
    assert len(boxes) >= 2 and not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))
    assert ax.get_title(loc="left") == "SNR = 20 dB"


@pytest.mark.parametrize("style", ["default", "ieee"])
def test_a_rankings_labels_stay_inside_its_figure(style):
    names = ["subarray-phase direct (estimator = least-squares)", "a long label of my own method, " * 4]
    rows = [{"scheme": name, "share": 0.5, "share_ci95": 0.1, "yours": True} for name in names]
    ax = plot_ranking({"rows": rows, "citation": "jaxhbf suite pilots"}, "net rate", style)
    ax.figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in (*ax.get_yticklabels(), ax.xaxis.label)]
    assert all(box.x0 >= 0 and box.x1 <= ax.figure.bbox.x1 for box in boxes) and not boxes[0].overlaps(boxes[1])
