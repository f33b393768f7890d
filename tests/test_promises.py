"""The layers, the public API and the stored formats."""

import ast
import dataclasses
import inspect
import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
import typer.main
import xarray as xr

import jaxhbf as hbf
from jaxhbf import io, study
from jaxhbf.cli.app import app
from jaxhbf.methods.catalogue import METHODS
from tests.plain import DATA, ROOT

LAYERS = ["numerics", "channel", "hardware", "metrics", "solvers", "methods", "io", "study", "cli"]
FORMATS = DATA / "formats"


def imported(file):
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{file} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    files = list((ROOT / "jaxhbf" / layer).rglob("*.py"))
    used = {name.split(".")[1] for file in files for name in imported(file) if name.startswith("jaxhbf.")}
    assert files and used <= set(LAYERS[: LAYERS.index(layer) + 1]) - ({"hardware"} if layer == "solvers" else set())


def test_experiments_use_the_public_api_alone():
    used = {name for file in ROOT.glob("experiments/*.py") for name in imported(file) if name.startswith("jaxhbf")}
    assert used == {"jaxhbf", "jaxhbf.io", "jaxhbf.study"}


def test_importing_is_light_and_changes_no_setting():
    code = (
        "import sys, jax; before = dict(jax.config.values); import jaxhbf; "
        "assert not {'dask', 'xarray', 'matplotlib'} & set(sys.modules); "
        "import jaxhbf.study; assert before.items() <= jax.config.values.items()"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def arguments(thing):
    if isinstance(thing, type) and issubclass(thing, Exception | int):
        return [member.name for member in thing] if thing is hbf.Status else []
    if hasattr(thing, "numeric"):
        return [*(name for name in thing.model_fields if name != "settings"), *thing.numeric]
    return [
        "*" * (p.kind is p.KEYWORD_ONLY)
        + name
        + ("" if p.default is p.empty else "=" + str(p.default)[:12].split("<")[0])
        for name, p in inspect.signature(thing).parameters.items()
    ]


def surface():
    found = {
        f"{module.__name__}.{name}": arguments(getattr(module, name))
        for module in (hbf, io, study)
        for name in module.__all__
    }
    found |= {f"method {name}": [field.name for field in dataclasses.fields(kind)] for name, kind in METHODS.items()}
    for name, command in typer.main.get_command(app).commands.items():
        found[f"command {name}"] = [parameter.opts[0] for parameter in command.params]
    return {name: " ".join(parts) for name, parts in found.items()}


def test_the_public_api_is_the_pinned_one():
    assert surface() == json.loads((DATA / "api.json").read_text())


@pytest.mark.parametrize("name", ["design-1.mat", "design-1.npz"])
def test_a_stored_design_opens(name):
    design, rate = io.load_design(FORMATS / name)
    channel = hbf.ray_channel(io.read_paths(FORMATS / "paths-1.npz")[0], hbf.Band(28e9, 4e9, 2), hbf.ula(4), hbf.ula(4))
    assert hbf.rate(channel, design, snr=1e9) == pytest.approx(rate, rel=1e-4)
    assert design.tx.settings["delays"].shape == (2, 2) and design.tx.analog.shape == (2, 4, 2)


def test_stored_paths_open():
    stored, fresh = io.read_paths(FORMATS / "paths-1.npz"), io.read_paths(DATA / "paths.csv")
    assert stored.receivers.tolist() == [1, 2] and stored.fields.keys() == fresh.fields.keys()
    for name, values in fresh.fields.items():
        np.testing.assert_allclose(stored.fields[name], values)


def test_a_stored_study_opens_and_needs_no_new_work(tmp_path, monkeypatch):
    folder = shutil.copytree(FORMATS / "study-1", tmp_path / "study")
    stored = study.load_results(folder)
    monkeypatch.setattr(sys.modules["jaxhbf.study.run"], "run_chunk", lambda *_: pytest.fail("a chunk was not reused"))
    xr.testing.assert_allclose(study.run(FORMATS / "scenario-1.toml", folder, progress=False), stored)
    assert stored.rate.shape == (2, 3, 2)


def test_a_later_format_is_refused(tmp_path):
    np.savez(tmp_path / "later.npz", **dict(np.load(FORMATS / "design-1.npz")) | {"format_version": 99})
    with pytest.raises(hbf.InputError, match="upgrade"):
        io.load_design(tmp_path / "later.npz")


def test_a_design_with_a_variable_added_still_opens(tmp_path):
    np.savez(tmp_path / "more.npz", **np.load(FORMATS / "design-1.npz"), mine=[1, 2])
    assert io.load_design(tmp_path / "more.npz")[1] == io.load_design(FORMATS / "design-1.npz")[1]


def test_objects_of_the_wrong_kind_are_named():
    # In a new process, as the other tests' run-time type checks would speak first.
    code = """
import jax, jaxhbf as hbf, numpy as np, pytest

class Sideways(hbf.Phase):
    def analog(self, settings, aperture):
        return settings["phases"].T

H, key, band = np.eye(6), jax.random.key(0), hbf.Band(3e11, 0, 1)
for call, message in [
    (lambda: hbf.design(H, hbf.Phase, snr=1, key=key), "not the class Phase"),
    (lambda: hbf.design(H, hbf.Switch(), hbf.PgaTabu, snr=1, key=key), "PgaTabu"),
    (lambda: hbf.design(H, hbf.Phase(), snr=1, key=0), "jax.random.key"),
    (lambda: hbf.design(H, Sideways(), snr=1, key=key), "Sideways.analog"),
    (lambda: hbf.random_channel(key, band, 16, 16), "ula"),
    (lambda: hbf.power("phase", 16), "Phase"),
]:
    with pytest.raises(hbf.InputError, match=message):
        call()
"""
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
