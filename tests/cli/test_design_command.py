import importlib.metadata
import json

import matplotlib.image
import numpy as np
import pytest
import scipy.io

import jaxhbf as hbf
from jaxhbf import io
from jaxhbf.cli.options import with_units_joined
from jaxhbf.methods.catalogue import METHODS
from tests import plain
from tests.command import jaxhbf
from tests.plain import DATA, outside_file

H = plain.gaussian(0, 3, 6, 4, 2)
AXES = ("--axes", "rx,tx,subcarrier,trial")


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scipy.io.savemat("link.mat", {"H": H, "fc": 3e11})


def designed(*arguments):
    ended = jaxhbf("design", *arguments, "--json")
    assert ended.status == 0, ended.err
    return json.loads(ended.out)


def saved_matrix(saved, letter, trial):
    analog, digital = saved[f"{letter}_RF"][..., trial], saved[f"{letter}_BB"][..., trial]
    return np.einsum("njk,jsk->kns" if analog.ndim == 3 else "nj,jsk->kns", analog, digital)


@pytest.mark.parametrize(
    ("architecture", "method", "out", "settings"),
    [
        pytest.param("switch", "random", "d.mat", {"switches"}, marks=pytest.mark.slow),
        ("digital", "direct", "d.npz", set()),
        ("delay-phase", "dpp", "d.npz", {"phases", "delays"}),
        pytest.param("dynamic-delay", "row-decomposition", "d.mat", {"connections", "delays"}, marks=pytest.mark.slow),
    ],
)
def test_plain_numpy_on_the_saved_design_gives_the_printed_rate(architecture, method, out, settings):
    scheme = ("--architecture", architecture, "--method", method, "--rf-chains", 2, "--snr", 10, "dB")
    printed = designed(
        "link.mat", *AXES, *scheme, "--carrier", "300GHz", "--bandwidth", "3e10", "--out", out, "--plot", "d.png"
    )
    saved = scipy.io.loadmat(out) if out.endswith("mat") else dict(np.load(out))
    rates = [
        plain.link_rate(
            H[..., trial].transpose(2, 0, 1), saved_matrix(saved, "F", trial), saved_matrix(saved, "W", trial), 10
        )
        for trial in range(2)
    ]
    assert printed["rate"] == pytest.approx(np.mean(rates), rel=1e-5)
    assert {name[3:] for name in saved if name.startswith("tx_")} == settings
    assert matplotlib.image.imread("d.png").std() > 0.05
    stored = io.load_design(out)
    design, conditions = stored.design, stored.conditions
    np.testing.assert_allclose(stored.rate, rates, rtol=1e-5)
    assert (conditions["architecture"]["name"], conditions["method"]["name"]) == (architecture, method)
    assert {"snr": 10, "carrier": 3e11, "streams": 2}.items() <= conditions["settings"].items()
    assert design.tx.digital.shape[:2] == (2, 4) and set(design.rx.settings) == settings


def test_downlink_with_weights_and_a_link_budget():
    np.save("users.npy", 1e-5 * H[..., 0])
    budget = ("--transmit-power", "1 W", "--noise-figure", 7, "--bandwidth", "1 GHz")
    printed = designed(
        "users.npy",
        "--axes",
        "user,tx,subcarrier",
        "--architecture",
        "digital",
        "--weights",
        "1,2,0",
        *budget,
        "--out",
        "d.npz",
    )
    design = io.load_design("d.npz").design
    expected = plain.user_rates(1e-5 * H[..., 0].transpose(2, 0, 1), design.tx.matrix, float(hbf.link_snr(30, 1e9, 7)))
    np.testing.assert_allclose(printed["user_rates"], expected, atol=1e-4)
    assert set(printed) == {
        *("jain", "user_rate", "starved_users", "worst_rate"),
        "blocked",
        "served_rate",
        "empty_subcarriers",
        "occupied_rate",
        *(
            "rate",
            "rates",
            "user_rates",
            "power",
            "tx_power",
            "rx_power",
            "energy_efficiency",
            "throughput",
            "throughput_per_watt",
        ),
        *("architecture", "method", "streams", "trials", "status"),
    }
    assert printed["throughput"] == pytest.approx(expected @ [1, 2, 0], rel=1e-5) and design.rx is None


def test_paths_and_the_warning_for_physical_gains():
    ended = jaxhbf(
        "design",
        DATA / "paths.csv",
        "--carrier",
        "28GHz",
        "--bandwidth",
        "1GHz",
        "--antennas",
        4,
        "--architecture",
        "digital",
        "--receiver",
        2,
    )
    assert ended.status == 0 and "--normalize" in ended.err and "2 receiver" in ended.err
    assert float(ended.out.split()[2]) == pytest.approx(np.log2(1 + 100 * 16 * 10**-8.3), rel=1e-3)


@pytest.mark.slow
def test_the_authors_link(optimised):
    file, axes = outside_file("reference/link.mat"), ("--axes", "rx,tx,subcarrier")
    assert designed(file, *axes, "--architecture", "digital", "--method", "svd")["rate"] == pytest.approx(
        46.34, abs=0.01
    )
    assert designed(file, *axes, "--method", "pga-ts")["rate"] >= 0.98 * 31.52


def test_a_design_on_an_estimate_is_judged_on_the_true_channel():
    true, estimate = (outside_file(f"real-files/{name}-csi.mat") for name in ("perfect", "estimated"))
    printed = designed(true, "--estimate", estimate, "--axes", "trial,rx,tx", "--architecture", "digital")
    h, seen = scipy.io.loadmat(true)["pcsi"][:, 0], scipy.io.loadmat(estimate)["ecsi"][:, 0]
    gains = abs((h * seen.conj()).sum(1)) ** 2 / (abs(seen) ** 2).sum(1)
    np.testing.assert_allclose(printed["rates"], np.log2(1 + 100 * gains), rtol=1e-4)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--rf-chains", 0), "--rf-chains"),
        (("--rf-chains", 7), "more RF chains"),
        (("--rf-chains", 2, "--streams", 3), "more streams"),
        (("--snr", "nan"), "--snr"),
        (("--snr", "inf"), "--snr"),
        (("--snr", "20 GHz"), "wrong unit"),
        (("--architecture", "phase", "--bits", 0), "or inf"),
        (("--architecture", "phaze"), "Did you mean 'phase'"),
        (("--architecture", "phase", "--method", "pga-ts"), "eigen, sohrabi"),
        (("--architecture", "delay-phase"), "--carrier and --bandwidth"),
        (("--method", "dpp"), "architecture delay-phase"),
        (("--snr", "0:5:20"), "repeat the flag"),
        (("--bits", 2), "does not apply"),
        (("--method", "exhaustive", "--rf-chains", 5), "2^30"),
        (("--weights", "1,2"), "no users"),
        (("--antennas", 9), "does not fit the channel file"),
        (("--variable", "G"), "H (3 x 6 x 4 x 2)"),
        (("--out", "link.mat"), "overwritten"),
        (("--snr", 0, "--snr", 20), "more than once"),
        (("--out", "design.txt"), ".mat or .npz"),
        (("--out", "nowhere/design.mat"), "folder"),
        (("--plot", "design.doc"), ".png"),
    ],
)
def test_a_mistake_ends_with_status_2_and_leaves_earlier_output(tmp_path, flags, message):
    (tmp_path / "design.mat").write_text("earlier")
    ended = jaxhbf("design", "link.mat", *AXES, "--out", "design.mat", *flags)
    assert (ended.status, ended.out) == (2, "") and message in ended.err
    assert (tmp_path / "design.mat").read_text() == "earlier"


def test_out_replaces_a_design_and_nothing_else(tmp_path):
    scipy.io.savemat("mine.mat", {"F_BB": H})
    (tmp_path / "octave.mat").write_text("# Created by Octave")
    command = ("design", "link.mat", *AXES, "--architecture", "digital", "--out")
    for name in ("mine.mat", "octave.mat"):
        before = (tmp_path / name).read_bytes()
        assert "overwritten" in jaxhbf(*command, name).err and (tmp_path / name).read_bytes() == before
    for snr in (0, 10):
        assert jaxhbf(*command, "d.mat", "--snr", snr).status == 0
    assert io.load_design("d.mat").conditions["settings"]["snr"] == 10


def test_a_unit_may_stand_apart_from_its_number(tmp_path):
    typed = ["run", "--carrier", "140", "GHz", "--snr=-3", "dB", "--out", "s", "--trials", "4", "m"]
    (tmp_path / "m").touch()
    assert with_units_joined(typed) == ["run", "--carrier", "140 GHz", "--snr=-3 dB", *typed[6:]]


def test_list_and_inspect():
    assert jaxhbf("--version").out.split() == ["jaxhbf", importlib.metadata.version("jaxhbf")]
    assert set(METHODS) <= set(jaxhbf("list").out.split())
    shown = jaxhbf("inspect", "link.mat", *AXES).out
    assert "3 x 6 x 4 x 2" in shown and "3e+11" in shown and "rx 3, tx 6" in shown
    assert "-80.25" in jaxhbf("inspect", DATA / "paths.csv").out


@pytest.mark.parametrize(
    ("size", "answer"), [((256,), "Yes, severely: the beam squint ratio is 1.6"), ((256, "--rows", 16), "No")]
)
def test_squint(size, answer):
    assert jaxhbf("squint", "--carrier", "300GHz", "--bandwidth", "30GHz", "--antennas", *size).out.startswith(answer)
    assert matplotlib.image.imread("squint.png").std() > 0.05
