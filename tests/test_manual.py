"""The examples of the README and the manual run."""

import importlib.util
import re
import shlex
import warnings

import pytest

from tests.command import jaxhbf
from tests.plain import ROOT

BLOCK = re.compile(r'^```(python|bash|toml)(?: title="(.*?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
PAGES = [
    page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if BLOCK.search(page.read_text("utf-8"))
]


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch, optimised):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    if page.name == "suites.md":  # It goes on from the page before.
        (tmp_path / "mine.py").write_text(BLOCK.findall(page.with_name("own-method.md").read_text("utf-8"))[0][2])
    for language, title, code in BLOCK.findall(page.read_text("utf-8")):
        if title:
            (tmp_path / title).write_text(code)
        if language == "bash":
            for line in code.replace("\\\n", " ").splitlines():
                program, *arguments = shlex.split(line, comments=True)
                ended = jaxhbf(*arguments)
                assert (program, ended.status) == ("jaxhbf", 0), ended.err
        elif language == "toml":
            assert not title or jaxhbf("run", title, "--trials", 2, "--tx-antennas", 16, "--tx-rows", 4).status == 0
        elif "sionna" not in code:
            exec(code, names)
        elif importlib.util.find_spec("sionna"):
            with warnings.catch_warnings(action="ignore"):
                exec(code, names)
