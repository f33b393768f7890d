"""A setting is obeyed, refused, or named in a note. One that is past a limit is refused at once."""

import dataclasses

import jax
import numpy as np
import pytest

import jaxhbf as hbf
from jaxhbf import study
from jaxhbf.methods.catalogue import ARCHITECTURES, METHODS
from jaxhbf.methods.problem import Outline
from jaxhbf.topology.catalogue import topology_of
from tests.command import jaxhbf
from tests.study.own_code import project  # noqa: F401

SMALL = "--antennas 8 --subcarriers 4 --trials 2"
HUGE = "--antennas 16384 --subcarriers 16384"
KEY = jax.random.key(0)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (f"run {SMALL} --users 4 --method sohrabi --option water_filling=false", "cannot obey water_filling"),
        (f"run {SMALL} --users 4 --method dpp --option water_filling=true", "cannot obey water_filling"),
        (f"run {SMALL} --method codebook --option oversampling=100000", "oversampling must be at most 256"),
        (f"run {SMALL} --architecture digital --pilots 4 --option oversampling=100000", "at most 256"),
        (f"run {SMALL} --architecture digital --pilots 4 --option most_paths=1000000", "at most 1,024"),
        (f"run {SMALL} --method unfolded --option layers=2000000000", "layers must be at most 10,000"),
        (f"run {SMALL} --method pga-ts --option tabu_steps=2000000000", "tabu_steps must be at most"),
        (f"run {SMALL} --method pga-ts --option patience=99999999999", "patience must be at most"),
        (f"run {SMALL} --architecture phase --option effort=1e30", "effort must be at most"),
        ("run --antennas 4096 --subcarriers 2 --architecture digital --pilots 4 --option oversampling=256", "GB"),
        ("run --antennas 4096 --tx-rows 64 --method codebook --option oversampling=256", "GB"),
        (f"run {HUGE} --architecture phase", "GB"),
        (f"choose {HUGE} --architecture digital --rf-chains 4 --min-rate 1", "GB"),
        (f"export {HUGE}", "GB"),
        (f"train {HUGE}", "GB"),
        (f"train {SMALL} --option layers=2000000000", "layers must be at most"),
        (f"train {SMALL} --batch 2000000000", "batch may be at most"),
        ("benchmark paper-link --architecture phase --method codebook --option oversampling=100000", "at most 256"),
    ],
)
def test_refusal(command, cause):
    ended = jaxhbf(*command.split())
    assert ended.status == 2 and cause in ended.err, ended.err


def test_a_trial_or_a_batch_that_cannot_fit_is_refused():
    scenario = study.Scenario(schemes=[{"architecture": "phase"}], antennas=16384, subcarriers=16384)
    for command in (study.show, study.channels):
        with pytest.raises(hbf.InputError, match="GB"):
            command(scenario)


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ("--phase-error 5", "phase_error"),
        ("--switch-loss 3", "switch_loss"),
        ("--project", "project"),
        ("--effort 2", "effort"),
    ],
)
def test_what_changes_nothing_on_a_digital_array_is_named(flags, named):
    ended = jaxhbf(*f"run {SMALL} --architecture digital {flags}".split())
    assert ended.status == 0 and f"Warning: {named} has no effect" in ended.err


@pytest.mark.slow
def test_the_default_estimator_takes_the_options_that_no_method_has():
    keys = {"antennas": 8, "subcarriers": 2, "trials": 2, "pilots": 8}
    schemes = [{"architecture": "digital", "method": "svd"}]

    def errors(**more):
        return study.run(study.Scenario(**keys | {"schemes": schemes} | more), progress=False).nmse.values

    with pytest.warns(UserWarning, match="finds at most 1"):
        one, named = errors(options={"most_paths": 1}), errors(options={"most_paths": 1}, estimator="refined")
    assert np.array_equal(one, named) and (one > 10 * errors()).all()
    schemes.append({"architecture": "phase", "method": "eigen"})
    np.testing.assert_array_equal(errors(options={"steps": 1})[0], errors()[0])


def another_value(field):
    if field.default is None:
        return 3
    return not field.default if isinstance(field.default, bool) else 2 * field.default


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("users", [None, 2])
def test_every_setting_of_a_method_changes_its_program_or_is_declared_ignored(users):
    channel = hbf.random_channel(KEY, hbf.Band(3e11, 3e10, 2), hbf.ula(4), None if users else hbf.ula(4), users=users)
    topology, found, declared = topology_of(channel), set(), set()
    for name, kind in METHODS.items():
        hardware = next(one(2) for one in ARCHITECTURES.values() if issubclass(one, kind.hardware))
        if kind().unfit(outline := Outline(topology, [hardware] * topology.ends, False, 2)):
            continue

        def program(method, hardware=hardware):
            problem = hbf.Problem(channel, hardware, jax.numpy.array(10.0), topology.weights(None), 2)
            return jax.jit(lambda problem: method(problem, KEY).tx.matrix).lower(problem).as_text()

        usual = program(kind())
        # The first two hold at any size, but only a large problem has a default that differs from them.
        others = "all_subcarriers", "all_neighbors", "warm_start", "learned"
        settings = (one for one in dataclasses.fields(kind) if one.name not in others)
        found |= {(name, one.name) for one in settings if program(kind(**{one.name: another_value(one)})) == usual}
        declared |= {(name, one) for one in kind().ignored_settings(outline)}
    assert found == declared
