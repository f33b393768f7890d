"""The time left, the memory guard, and a label's check."""

import distributed.system
import pytest

from jaxhbf import InputError, study
from jaxhbf.study.engine.progress import Pace


def test_compiling_is_not_extrapolated():
    pace = Pace()
    pace.finished(1, now=20)
    pace.compiling(1)
    pace.finished(1, now=50)
    pace.compiling(-1)
    pace.finished(1, now=100)
    assert pace.time_left(1000) == ""
    for now in range(101, 111):
        pace.finished(10, now)
    assert pace.time_left(1000) == "about 100 s left"


def test_the_memory_guard_takes_the_containers_limit(monkeypatch):
    monkeypatch.setattr(distributed.system, "memory_limit", lambda: 10**6)
    with pytest.raises(InputError, match=r"each worker has 0\.0 GB"):
        study.run(study.Scenario(antennas=64, trials=1, schemes=[{"architecture": "digital"}]), workers=1)


def test_a_label_of_two_lines_is_refused_in_words():
    with pytest.raises(InputError, match="write it on one line"):
        study.Scheme(architecture="phase", label="two\nlines")
