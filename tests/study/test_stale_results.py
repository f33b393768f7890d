"""A stored design is reused only while every file that it was made from is unchanged."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import jaxhbf as hbf
from jaxhbf import study
from tests.command import jaxhbf
from tests.study.own_code import BEAMS, FLAGS, KEYS, OCTAVE, needs_octave, project, run, write  # noqa: F401

EVERY_WAY = """
import importlib, os, sys, tempfile
import h5py
sys.path.insert(0, os.path.join(os.path.dirname(__file__), "..", "lib"))
from starred import *
AT_IMPORT = np.loadtxt(os.path.join(os.path.dirname(__file__), "import.txt"))

def solve(H):
    with open("log.txt", "a") as log, tempfile.NamedTemporaryFile(dir=".") as scratch:
        log.write(open(scratch.name).read() + open("log.txt").read()[:1] + "called")
    with h5py.File("weights.h5") as file:
        stored = file["step"][()]
    return beams(AT_IMPORT + STAR + importlib.import_module("la" + "te").LATE + np.loadtxt("call.txt") + stored)
"""
CLASSES = """
import jax.numpy as jnp
import jaxhbf as hbf
AT_IMPORT = np.loadtxt("import.txt")

class Fixed(hbf.Method):
    def __call__(self, problem, key):
        found = beams(AT_IMPORT + np.loadtxt("call.txt"))
        return hbf.complete(problem, jnp.asarray(found["F_RF"]), jnp.asarray(found["W_RF"]))

def solve(H):
    return beams(np.loadtxt("call.txt"))

def draw(rng):
    return np.loadtxt("gain.txt") * rng.normal(size=(3, 5, 6))
"""


def save_h5(value):
    with h5py.File("weights.h5", "w") as file:
        file["step"] = value


def rates_with(step):
    """From a function that reads no file."""
    names = {}
    exec(BEAMS, names)
    scenario = study.Scenario(**KEYS, schemes=[{"architecture": "phase", "method": lambda: names["beams"](step)}])
    return pytest.approx(study.run(scenario, workers=1, progress=False).rate.values[0].tolist(), rel=1e-4)


@pytest.mark.slow
def test_each_file_that_a_function_reads_or_imports_counts_and_none_that_it_writes():
    write("code/mine.py", BEAMS + EVERY_WAY)
    texts = {"code/import.txt": "", "call.txt": "", "lib/starred.py": "STAR = ", "lib/late.py": "LATE = "}
    for name, start in texts.items():
        write(name, start + "0.1")
    save_h5(0.1)
    assert "Reused 0 of 2 designs" in run("code/mine.py:solve")[0]
    write("log.txt", "another")
    assert "Reused 2 of 2 designs" in run("code/mine.py:solve")[0]
    for count, name in enumerate([*texts, "weights.h5"], 1):
        before = os.stat(name)
        write(name, texts[name] + "0.2") if name in texts else save_h5(0.2)
        os.utime(name, ns=(before.st_atime_ns, before.st_mtime_ns))
        said, rates = run("code/mine.py:solve")
        assert name in said and "2 stored designs are computed again" in said
        assert rates == rates_with(0.5 + 0.1 * count)


@pytest.mark.slow
def test_a_class_is_imported_and_traced_again_in_the_same_process():
    for name, text in {"mine.py": BEAMS + CLASSES, "import.txt": "0.1", "call.txt": "0.1"}.items():
        write(name, text)
    run("mine.py:Fixed")
    assert "Reused 2 of 2" in run("mine.py:Fixed")[0]
    for name, step in (("import.txt", 0.5), ("call.txt", 0.8)):
        write(name, "0.4")
        said, rates = run("mine.py:Fixed")
        assert name in said and rates == rates_with(step)


@pytest.mark.slow
def test_a_helper_counts_though_another_scheme_has_imported_it():
    late = CLASSES.replace('np.loadtxt("call.txt")', "__import__('shared').STEP")
    write("mine.py", BEAMS + late)
    write("other.py", BEAMS + "import shared\ndef solve(H):\n    return beams(1)")
    write("import.txt", "0")
    for step in (0.3, 0.7):
        write("shared.py", f"STEP = {step}")
        assert run("mine.py:Fixed", "--method", "other.py:solve")[1] == rates_with(step)


@pytest.mark.slow
@pytest.mark.parametrize("timeout", [None, 60], ids=["here", "apart"])
def test_a_function_object_is_computed_again(timeout, capsys):
    write("import.txt", "0")
    exec(BEAMS + CLASSES, names := {"__name__": "__main__"})
    scenario = study.Scenario(**KEYS, timeout=timeout, schemes=[{"architecture": "phase", "method": names["solve"]}])
    for step, reused in ((0.3, 0), (0.3, 2), (0.7, 0), (0.7, 2)):
        write("call.txt", str(step))
        assert study.run(scenario, "out", workers=1).rate.values[0].tolist() == rates_with(step)
        said = capsys.readouterr().err
        assert f"Reused {reused} of 2" in said and ("ran in your own process" in said) == (reused and not timeout)


@pytest.mark.slow
def test_an_object_is_known_by_the_program_that_jax_traces(monkeypatch, capsys):
    """Nothing in its source tells what it depends on, and its two versions differ only in the argument they take."""

    class Corner(hbf.Metric):
        def __call__(self, evaluation):
            return {"corner": abs(getattr(evaluation, os.environ["WHICH"]).dense()[0, 0, 0])}

    np.savez("H.npz", H=np.full((2, 3), 2j), E=np.full((2, 3), 3j))
    channel = {"file": "H.npz", "variable": "H", "estimate_variable": "E", "axes": "user,tx"}
    scenario = study.Scenario(schemes=[{"architecture": "digital"}], channel=channel, metric=Corner())
    for which, reused, corner in (("channel", 0, 2), ("channel", 1, 2), ("seen", 0, 3)):
        monkeypatch.setenv("WHICH", which)
        assert study.run(scenario, "out").corner.item() == corner
        assert f"Reused {reused} of 1" in (said := capsys.readouterr().err)
    assert "JAX traces another program for digital direct" in said


UNTRACED = """
import equinox as eqx, jax, jax.numpy as jnp, jaxhbf as hbf
STEP = float(np.loadtxt("step.txt"))

def priced(rate):
    return STEP * rate

class Called(hbf.Method):
    table: np.ndarray = eqx.field(static=True, default_factory=lambda: np.arange(4))

    def __call__(self, problem, key):
        shapes = {name: jax.ShapeDtypeStruct(one.shape, jnp.complex64) for name, one in beams(0).items()}
        found = jax.pure_callback(lambda: jax.tree.map(np.complex64, beams(STEP)), shapes)
        return hbf.complete(problem, found["F_RF"], found["W_RF"])
"""


def imports_late():
    return __import__("late").beams(__import__("late").STEP)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*only scored on", "ignore:A JAX array is being set as static")
@pytest.mark.parametrize(
    ("scheme", "variable"),
    [
        ({"method": "eigen", "objective": "late.py:priced"}, "objective"),
        ({"method": "late.py:Called"}, "rate"),
        ({"method": imports_late}, "rate"),
    ],
)
def test_a_file_counts_also_where_no_design_is_traced_from_it(scheme, variable, monkeypatch, capsys):
    write("late.py", BEAMS + UNTRACED)
    monkeypatch.syspath_prepend(".")
    scenario, found = study.Scenario(**KEYS, snr=[0, 10], schemes=[{"architecture": "phase"} | scheme]), []
    for step, reused in ((0.3, 0), (0.3, 4), (0.7, 0)):
        write("step.txt", str(step))
        found.append(study.run(scenario, "out", workers=1)[variable].values)
        assert f"Reused {reused} of 4" in capsys.readouterr().err
    np.testing.assert_allclose(found[2], study.run(scenario, workers=1)[variable], rtol=1e-5)
    assert abs(found[2] / found[0] - 1).max() > 0.01


HOST = """
import sys, warnings, h5py, jax
hooks, opened, show = [], h5py.File.__init__, warnings.showwarning
sys.addaudithook(lambda event, _: event == "sys.addaudithook" and hooks.append(event))
from jaxhbf import study
import mine
study.keep_compiled()
schemes = [{"architecture": "phase", "method": one} for one in ("mine.py:Fixed", "mine.py:solve", mine.solve)]
schemes.append({"architecture": "phase", "objective": "mine.py:goal"})
study.run(study.Scenario(schemes=schemes, **%r), "out", workers=1)
assert not hooks and h5py.File.__init__ is opened and warnings.showwarning is show
"""


@pytest.mark.slow
def test_the_users_process_gets_no_hook_and_another_process_reuses_its_designs():
    goal = "def goal(rate):\n    return rate"
    for name, text in {"mine.py": BEAMS + CLASSES + goal, "import.txt": "0.1", "call.txt": "0.1"}.items():
        write(name, text)
    for reused in (0, 8):
        ended = subprocess.run([sys.executable, "-c", HOST % KEYS], capture_output=True, text=True, check=False)
        assert ended.returncode == 0 and f"Reused {reused} of 8" in ended.stderr, ended.stderr


@pytest.mark.slow
def test_a_file_for_a_c_library_counts_if_the_code_names_it():
    write("mine.py", BEAMS + "import os\ndef solve(H):\n    return beams(os.path.getsize('net.onnx'))")
    write("net.onnx", "1")
    run("mine.py:solve")
    write("net.onnx", "22")
    assert run("mine.py:solve")[1] == rates_with(2)


@needs_octave
@pytest.mark.slow
def test_octaves_helpers_and_data_count_and_not_what_it_saves():
    body = "addpath('../lib'); load weights; step = helper() + weights + csvread('../more.csv'); rmpath('../lib');"
    body += " back = cd('../far'); step = step + away(); cd(back);"
    write("code/mine.m", OCTAVE % f"{body} save('last.mat', 'step'); kept = load('last.mat');")
    texts = {"lib/helper.m": "function y = helper()\n y = %s;\nend", "code/weights": "%s", "more.csv": "%s"}
    texts["far/away.m"] = "function y = away()\n y = %s;\nend"
    for name, text in texts.items():
        write(name, text % 0.1)
    run("code/mine.m")
    Path("code/last.mat").unlink()
    assert "Reused 2 of 2" in run("code/mine.m")[0]
    for count, (name, text) in enumerate(texts.items(), 1):
        write(name, text % 0.2)
        said, rates = run("code/mine.m")
        assert name in said and rates == rates_with(0.4 + 0.1 * count)


@pytest.mark.slow
def test_a_copied_project_continues_with_its_own_files(project, monkeypatch):  # noqa: F811
    write("code/mine.py", BEAMS + "def solve(H):\n    return beams(np.loadtxt(__file__ + '.txt'))")
    write("code/mine.py.txt", "0.3")
    run("code/mine.py:solve")
    chunks = [str(dict(np.load(file))) for file in Path("out/chunks").iterdir()]
    assert str(project) not in Path("out/study.json").read_text() + "".join(chunks)
    monkeypatch.chdir(shutil.copytree(project, project.parent / "deeper" / "copy"))
    write(project / "code/mine.py", "raise SystemExit")
    shown = jaxhbf("show", "out", "--allow-code")
    assert shown.status == 0 and "Warning" not in shown.err, shown.err
    assert "Reused 2 of 2" in run("code/mine.py:solve")[0]
    write("code/mine.py.txt", "0.6")
    assert run("code/mine.py:solve")[1] == rates_with(0.6)
    shutil.copytree("code", "twin")
    write("twin/mine.py.txt", "0.9")
    assert run("twin/mine.py:solve")[1] == rates_with(0.9)
    Path("archive").mkdir()
    assert jaxhbf("show", shutil.move("out", "archive"), "--allow-code").status == 0


@pytest.mark.slow
def test_a_models_files_count_after_a_move(project, monkeypatch):  # noqa: F811
    for name, text in {"mine.py": BEAMS + CLASSES, "import.txt": "0", "call.txt": "0.3", "gain.txt": "1"}.items():
        write(name, text)
    _, before = run("mine.py:solve", "--model", "mine.py:draw")
    monkeypatch.chdir(shutil.move(project, project.with_name("moved")))
    assert jaxhbf("show", "out", "--allow-code").status == 0
    write("gain.txt", "10")
    said, after = run("mine.py:solve", "--model", "mine.py:draw")
    assert "gain.txt" in said and min(np.subtract(after, before)) > 5


def test_a_recomputed_scheme_replaces_all_that_was_stored(monkeypatch):
    write("mine.py", BEAMS + "import os\ndef solve(H):\n    return beams(os.environ['STEP'])\nother = solve")
    both = ("mine.py:solve", "--method", "mine.py:other")
    monkeypatch.setenv("STEP", "0.3")
    said, _ = run(*both)
    assert "The time of phase mine.py:solve, phase mine.py:other leaves out the digital stage" in said
    assert "different runs" not in said + run(*both)[0]
    monkeypatch.setenv("STEP", "0.6")
    said, _ = run(*both, "--trials", 1, "--recompute-scheme", "phase mine.py:solve")
    assert "Reused 1 of 2" in said and "from 2 different runs" in said
    said, rates = run(*both)
    assert "Reused 3 of 4" in said and rates == rates_with(0.6)
    assert study.load_results("out").rate.values[1].tolist() == rates_with(0.3)
    ended = jaxhbf("run", *FLAGS, "--method", "mine.py:solve", "--recompute-scheme", "solve")
    assert ended.status == 2 and "'phase mine.py:solve'" in ended.err


def test_a_whole_design_is_timed_whole():
    digital = "{'F_BB': np.tile(np.eye(2), (3, 1, 1)) / 12**0.5, 'W_BB': np.tile(np.eye(2), (3, 1, 1))}"
    write("mine.py", BEAMS + f"def solve(H):\n    return beams(1) | {digital}")
    assert "digital stage" not in run("mine.py:solve")[0]


@pytest.mark.parametrize(("sample", "reused"), [("own-code-1", 0), ("own-code-2", 2)])
def test_stored_studies_of_own_code_continue(sample, reused):
    shutil.copytree(Path(__file__).parents[1] / "data" / "formats" / sample, ".", dirs_exist_ok=True)
    assert json.loads(Path("out/study.json").read_text())["format_version"] == int(sample[-1])
    stored = study.load_results("out").rate.values[0].tolist()
    said, rates = run("mine.py:solve")
    assert f"Reused {reused} of 2" in said and ("did not record which files" in said) == (not reused)
    assert rates == pytest.approx(stored, rel=1e-4)
