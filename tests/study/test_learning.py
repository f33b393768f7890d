"""Training channels, `train`, and trained parameters in studies."""

import shutil
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import jaxhbf as hbf
from jaxhbf import io, study
from jaxhbf.study import training
from tests import plain
from tests.command import jaxhbf

KEYS = {"antennas": 6, "subcarriers": 2, "rf_chains": 2, "users": 2, "bits": np.inf, "trials": 6}
MINE = [{"architecture": "phase", "method": "mine.py:Mix"}]
OWN = """
import equinox as eqx
import jax.numpy as jnp
import jaxhbf as hbf

class Mix(hbf.Method):
    share: jnp.ndarray = eqx.field(default_factory=lambda: jnp.array([0.2]))
    downlinks = True

    def __call__(self, problem, key):
        H = problem.channel.dense()[0]
        phases = -self.share[0] * jnp.angle(H).T
        analog = jnp.exp(1j * phases)
        digital = jnp.tile(jnp.eye(2) + 0j, (problem.channel.shape[0], 1, 1)) / jnp.linalg.norm(analog)
        return hbf.Design(hbf.Beamformer(analog, digital))
"""


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(OWN)


def train(out="trained.npz", steps=20, **changes):
    scenario = study.Scenario(**KEYS | {"schemes": MINE} | changes)
    return study.train(scenario, out, steps=steps, batch=2, learning_rate=0.1, progress=False)


def run(**changes):
    keys = KEYS | {"schemes": MINE, "options": {"parameters": "trained.npz"}} | changes
    return study.run(study.Scenario(**keys), "found", progress=False)


def stored(file, name):
    with np.load(file) as arrays:
        return arrays[name]


def batches(split, **changes):
    return list(study.channels(study.Scenario(**KEYS | changes), split=split, batch=4))


def test_training_channels_are_no_studys_and_are_those_that_export_writes():
    for_training = batches("train")
    assert [one.shape for one in for_training] == [(4, 2, 2, 6), (2, 2, 2, 6)]
    others = np.concatenate([one for seed in range(3) for one in batches(None, seed=seed)])
    assert abs(np.concatenate(for_training)[:, None] - others[None]).max((2, 3, 4)).min() > 0.1
    flags = "--antennas 6 --subcarriers 2 --users 2 --trials 6 --split train"
    assert jaxhbf("export", *flags.split(), "--out", "train.npz").status == 0
    np.testing.assert_allclose(stored("train.npz", "H").transpose(3, 2, 0, 1), np.concatenate(for_training))
    assert "No study runs on training channels" in jaxhbf("run", *flags.split()).err


def test_training_gains_resumes_after_a_kill_and_is_recomputed_in_a_study():
    whole = train("whole.npz")
    assert whole.validation.max() > 1.2 * whole.validation[0]
    write, written = training.write_trained, []

    def until_killed(*arguments):
        written.append(write(*arguments))
        if len(written) == 3:
            raise KeyboardInterrupt

    with mock.patch.object(training, "write_trained", until_killed), pytest.raises(KeyboardInterrupt):
        train()
    with pytest.warns(UserWarning, match="stopped after 2 steps"):
        early = run().rate.mean()
    np.testing.assert_allclose(train().validation, whole.validation, rtol=1e-5)
    assert run().rate.mean() > early
    assert Path("trained_validation.png").exists()
    shutil.rmtree("found")
    with pytest.warns(UserWarning, match="trained for other settings than these: snr was 20 dB"):
        run(snr=0)


@pytest.mark.slow
def test_a_study_uses_only_the_trials_of_a_file_that_training_held_out():
    np.save("H.npy", H := plain.gaussian(0, 10, 2, 2, 6))
    keys = dict.fromkeys(["antennas", "subcarriers", "users", "trials"])
    keys["channel"] = {"file": "H.npy", "axes": "trial,subcarrier,user,tx"}
    parts = [np.concatenate(batches(split, **keys)) for split in ("train", "test")]
    assert [len(part) for part in parts] == [8, 2]
    np.testing.assert_allclose(np.sort_complex(np.concatenate(parts).ravel()), np.sort_complex(H.ravel()), atol=1e-5)
    train(steps=2, **keys)
    assert run(**keys).sizes["trial"] == 2


@pytest.mark.slow
def test_unfolded_is_trained_from_the_command_line():
    flags = ["--antennas=6", "--subcarriers=2", "--rf-chains=2", "--bits=inf", "--method=unfolded", "--option=layers=2"]
    ended = jaxhbf("train", *flags, "--steps", 20, "--learning-rate", 0.1)
    assert ended.status == 0, ended.err
    flags += ["--architecture", "phase", "--trials", 12]
    assert "is untrained" in jaxhbf("run", *flags, "--out", "plain").err
    assert "is untrained" not in jaxhbf("run", *flags, "--option", "parameters=trained.npz", "--out", "found").err
    assert study.load_results("found").rate.mean() > study.load_results("plain").rate.mean()


def test_parameters_of_format_1_open_and_others_are_refused():
    file = plain.DATA / "formats" / "parameters-1.npz"
    found = io.load_parameters(file, hbf.Unfolded(layers=2))
    np.testing.assert_array_equal(found.learned, stored(file, "parameter learned"))
    with pytest.raises(hbf.InputError, match=r"learned has the shape \(2, 3\) there, and the shape \(24, 3\)"):
        io.load_parameters(file, hbf.Unfolded())
    np.savez("other.npz", x=1)
    with pytest.raises(hbf.InputError, match="holds no trained parameters"):
        train("other.npz")
    with pytest.raises(hbf.InputError, match="nothing to train"):
        train(schemes=[{"architecture": "phase", "method": "eigen", "bits": 2}], users=None)
    assert stored("other.npz", "x") == 1


FILE_KEYS = dict.fromkeys(["antennas", "subcarriers", "users", "trials"])
READING = {"file": "H.npy", "axes": "trial,subcarrier,user,tx"}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*was trained for other settings")
def test_the_held_out_trials_are_used_however_the_file_is_read_and_in_every_command():
    np.save("H.npy", H := plain.gaussian(0, 10, 2, 2, 6))
    train(steps=2, channel=READING, **FILE_KEYS)
    held_out = np.concatenate(batches("test", channel=READING, **FILE_KEYS))
    trained = MINE[0] | {"options": {"parameters": "trained.npz"}}
    schemes = [{"architecture": "digital", "label": "baseline"}, trained]
    for how in ({"normalize": True}, {"conjugate": True}, {"tx_order": [5, 4, 3, 2, 1, 0]}):
        scenario = study.Scenario(**KEYS | FILE_KEYS, schemes=schemes, channel=READING | how, double="normalize" in how)
        assert sum(map(len, study.channels(scenario, split=None))) == 2
    scenario = scenario.updated(channel={"tx_order": "rows"})
    assert study.run(scenario.updated(schemes=[trained], double=True), progress=False).sizes["trial"] == 2
    study.export(scenario, "test.npz", progress=False)
    np.testing.assert_allclose(stored("test.npz", "H").transpose(3, 2, 0, 1), held_out)
    np.testing.assert_allclose(study.show(scenario, "baseline", 1).channel.dense(), held_out[1])

    np.save("H.npy", np.concatenate([plain.gaussian(1, 3, 2, 2, 6), H]))
    with pytest.warns(UserWarning, match="was trained on 8 of these 13 channels"):
        assert run(channel=READING, **FILE_KEYS).sizes["trial"] == 13


def test_a_model_with_one_channel_has_none_to_train_on():
    with pytest.raises(hbf.InputError, match="same channel in every trial"):
        study.channels("terahertz-sight", split="train")
    flags = ["--model=line-of-sight", "--distance=1", "--antennas=6", "--subcarriers=2", "--trials=1"]
    for command in (["export", "--split=train"], ["train"]):
        assert "same channel in every trial" in jaxhbf(*command, *flags).err
    assert jaxhbf("export", "--split=train", "--yaw-spread=10", *flags).status == 0


def killed_at_the_second_checkpoint():
    write, written = training.write_trained, []

    def until_killed(*arguments):
        written.append(write(*arguments))
        if len(written) == 2:
            raise KeyboardInterrupt

    return mock.patch.object(training, "write_trained", until_killed)


def test_more_steps_go_on_from_finished_parameters():
    first = train(steps=4)
    with killed_at_the_second_checkpoint(), pytest.raises(KeyboardInterrupt):
        train(steps=10)
    curve = stored("trained.npz", "validation")
    assert curve[:, 0].tolist() == [0, 1, 2, 3, 4, 5, 6] and curve[:5, 1].tolist() == first.validation.tolist()
    longer = train(steps=10)
    assert longer.steps.tolist() == list(range(11)) and longer.validation.max() > first.validation.max()
    saved = Path("trained.npz").read_bytes()
    assert train(steps=2).steps[-1] == 10 and Path("trained.npz").read_bytes() == saved


def test_another_training_never_overwrites_finished_parameters():
    train(steps=6)
    finished = Path("trained.npz").read_bytes()
    with killed_at_the_second_checkpoint(), pytest.raises(KeyboardInterrupt):
        train(steps=2, seed=1)
    assert Path("trained.npz").read_bytes() == finished
    with pytest.warns(UserWarning, match=r"are better, and stay there. This training is in trained_other\.npz"):
        assert train(steps=2, seed=1).steps.tolist() == [0, 1, 2]
    assert Path("trained.npz").read_bytes() == finished
    other = train(steps=2, snr=0)
    assert Path("trained_other-2.npz").read_bytes() == finished
    np.testing.assert_array_equal(stored("trained.npz", "parameter share"), other.method.share)
