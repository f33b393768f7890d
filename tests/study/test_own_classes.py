"""The user's subclasses of Metric, Objective and PowerLimit, as any other own code."""

import numpy as np
import pytest

import jaxhbf as hbf
from jaxhbf import study
from jaxhbf.study.engine import executables
from tests.command import jaxhbf
from tests.plain import gaussian
from tests.study.own_code import project, write  # noqa: F401

FLAGS = ("run", "--antennas=4", "--subcarriers=2", "--trials=2", "--architecture=digital", "--method=svd")
MINE = """
import jaxhbf as hbf
import numpy as np

class Measure(hbf.Metric):
    factor: float = 1.0
    quantities = {"scaled": hbf.Quantity("Scaled rate", "bit/s/Hz")}

    def __call__(self, evaluation):
        return {"scaled": self.factor * %s * np.loadtxt("weight.txt") * evaluation.delivery().rate}

class Goal(hbf.Objective):
    def value(self, delivery):
        return %s * delivery.rate

class Limit(hbf.PowerLimit):
    def load(self, hardware, aperture, analog, digital, matrix):
        return %s * (abs(matrix) ** 2).sum((1, 2))
"""


def results(*flags):
    ended = jaxhbf(*FLAGS, *flags)
    assert ended.status == 0, ended.err
    return study.load_results(flags[-1].removeprefix("--out="))


def test_a_metric_follows_its_code_its_files_and_its_options(tmp_path, monkeypatch):
    monkeypatch.setattr(executables, "_folder", tmp_path / "programs")
    monkeypatch.setattr(executables, "source_digest", lambda: "the same")
    for edit, weight, factor, out in ((2, 1, 1, "a"), (3, 1, 1, "a"), (4, 1, 1, "b"), (4, 5, 1, "b"), (4, 5, 2, "b")):
        write("m.py", MINE % (edit, 1, 1))
        write("weight.txt", str(weight))
        found = results("--metric=m.py:Measure", f"--option=factor={factor}", f"--out={out}")
        np.testing.assert_allclose(found.scaled / found.rate, edit * weight * factor, rtol=1e-5)
    assert found.scaled.attrs["long_name"] == "Scaled rate"


def test_an_objective_and_a_limit_follow_their_code():
    for edit in (10, 100):
        write("m.py", MINE % (1, edit, edit))
        found = results("--objective=m.py:Goal", "--power-limit=m.py:Limit", "--option=water_filling=false", "--out=a")
        lower = results(f"--snr={20 - 10 * np.log10(edit)}", "--option=water_filling=false", f"--out={edit}")
        np.testing.assert_allclose(found.rate, lower.rate, rtol=1e-4)
        np.testing.assert_allclose(found.objective, edit * found.rate, rtol=1e-5)
    assert "--allow-code" in jaxhbf("show", "a").err
    assert "must be a subclass of jaxhbf.PowerLimit" in jaxhbf(*FLAGS, "--power-limit=m.py:Goal").err


def test_a_limit_sees_its_options_and_the_band_also_for_phase_errors_and_exported_pilots():
    class Mask(hbf.PowerLimit):
        share: float = 1.0

        def load(self, hardware, aperture, analog, digital, matrix):
            return (aperture.frequencies > aperture.carrier) * (abs(matrix) ** 2).sum((1, 2)) / self.share

    class Powers(hbf.Metric):
        def __call__(self, evaluation):
            return dict(zip(("lower", "upper"), (abs(evaluation.design.tx.matrix) ** 2).sum((1, 2)), strict=True))

    keys = {"antennas": 4, "subcarriers": 2, "trials": 1, "rf_chains": 2, "power_limit": Mask(), "metric": Powers()}
    scenario = study.Scenario(schemes=[{"architecture": "phase", "method": "eigen"}], options={"share": 0.1}, **keys)
    with pytest.warns(UserWarning, match="scaled down to the Mask power limit"):
        found = study.run(scenario.updated(phase_error=10), progress=False)
    assert (found.lower.item(), found.upper.item()) == pytest.approx((1, 0.1), rel=1e-4)
    study.export(scenario.updated(pilots=3), "pilots.npz", progress=False)
    sent = (abs(dict(np.load("pilots.npz"))["X"]) ** 2).sum(1)
    np.testing.assert_allclose(sent[..., 0], np.tile([1, 0.1], (3, 1)), rtol=1e-4)


def test_a_metric_may_not_take_the_name_of_another_result():
    class Rate(hbf.Metric):
        def __call__(self, evaluation):
            return {"rate": evaluation.snr}

    # Trials run side by side, and the error names the one that fails first.
    scenario = study.Scenario(schemes=[{"architecture": "digital"}], antennas=4, subcarriers=2, trials=1, metric=Rate())
    with pytest.raises(hbf.InputError, match=r"The metric Rate, on trial 0.*\n.*'rate' is taken"):
        study.run(scenario, progress=False)


@pytest.mark.slow
def test_direct_designs_for_an_own_limit():
    """With an antenna that may send next to nothing, the best precoder is matched to the others."""

    class QuietFirst(hbf.PowerLimit):
        def load(self, hardware, aperture, analog, digital, matrix):
            return 1e3 * (abs(matrix[:, 0]) ** 2).sum(1)

    np.save("H.npy", H := gaussian(0, 1, 4) * [3, 1, 1, 1])
    best = abs(H[0, 0]) * 1e-3**0.5 + np.linalg.norm(H[0, 1:]) * 0.999**0.5
    found = study.design_file("H.npy", "digital", axes="user,tx", power_limit=QuietFirst(), progress=False)
    assert found.summary["rate"] == pytest.approx(np.log2(1 + 100 * best**2), rel=0.01)
