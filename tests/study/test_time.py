"""Moving users, ages and statistical CSI in studies, from models, paths and files."""

import re
from pathlib import Path

import numpy as np
import pytest
import scipy.special

import jaxhbf as hbf
from jaxhbf import io, study
from jaxhbf.channel.band import SPEED_OF_LIGHT
from tests.command import jaxhbf
from tests.plain import gaussian, hermitian
from tests.study.own_code import needs_octave, project, write  # noqa: F401

SMALL = {"antennas": 6, "subcarriers": 4, "rf_chains": 2, "trials": 3, "carrier": 28e9, "bandwidth": 1e9}
DIGITAL, PHASE = {"architecture": "digital"}, {"architecture": "phase", "method": "sohrabi"}
FLAGS = ("--antennas=6", "--subcarriers=4", "--trials=2", "--architecture=phase", "--method=sohrabi")
RAYS = "receiver,amplitude,phase (deg),delay (ns),aod (deg),aoa (deg),{}\n0,1,0,0,10,170,{}\n0,0.5,40,3,-30,120,{}\n"
ON_PATHS = {"carrier": 28e9, "bandwidth": 1e9, "antennas": 4, "subcarriers": 4}
slow = pytest.mark.slow


def run(*schemes, out=None, **keys):
    return study.run(study.Scenario(schemes=schemes, **SMALL | keys), out, workers=1, progress=False)


def exported(**keys):
    study.export(study.Scenario(**keys), "export.npz", progress=False)
    return dict(np.load("export.npz"))


def test_the_error_of_an_old_channel_follows_jakes():
    ages, trials = np.array([1e-4, 3e-4, 8e-4]), 150
    keys = {"users": 8, "antennas": 2, "paths": 16, "trials": trials, "metric": "nmse"}
    errors = run(DIGITAL | {"method": "wmmse"}, speed="30 km/h", csi_age=ages, **keys).nmse.values[0]
    expected = 2 * (1 - scipy.special.j0(2 * np.pi * 28e9 * (30 / 3.6) / SPEED_OF_LIGHT * ages))
    # The mean of a ratio is high by about the variance of its divisor, which is 2% here.
    assert (abs(errors.mean(0) - expected) < 4 * errors.std(0) / trials**0.5 + 0.02 * expected).all()


@pytest.mark.parametrize("model", ["clustered", pytest.param("cdl-d", marks=slow)])
def test_an_old_channel_is_the_sum_of_its_exported_rays(model):
    found = exported(
        **SMALL | {"model": model, "speed": 5, "csi_age": "2 ms", "trials": 1, "users": 2, "gain": -6},
        delay_spread="1 ns",
    )
    gain, doppler, delay, aod, elevation = (
        found[f"path_{name}"][..., 0] for name in ("gain", "doppler", "delay", "aod", "aod_elevation")
    )
    offsets = found["frequencies"] - 28e9
    lags = (np.sin(aod) * np.cos(elevation))[..., None, None] * np.arange(6)[:, None] / 2 * (1 + offsets / 28e9)
    rays = gain[..., None, None] * np.exp(2j * np.pi * (lags - delay[..., None, None] * offsets))
    np.testing.assert_allclose(found["H"][..., 0], rays.sum(1), atol=1e-3)
    old = (rays * np.exp(-2j * np.pi * doppler * 2e-3)[..., None, None]).sum(1)
    np.testing.assert_allclose(found["H_estimate"][..., 0], old, atol=1e-3)
    assert 0.5 < abs(doppler).max() / (28e9 * 5 / SPEED_OF_LIGHT) <= 1


@pytest.mark.parametrize(
    "keys",
    [
        {"paths": 1},
        pytest.param({"paths": 1, "channel": {"redraw_gains": True}}, marks=slow),
        pytest.param({"model": "line-of-sight", "distance": 5, "users": 2, "user_antennas": 2}, marks=slow),
    ],
)
def test_one_ray_only_turns(keys):
    found = exported(**SMALL | {"speed": 5, "csi_age": "2 ms"} | keys)
    turns = np.exp(-2j * np.pi * found["path_doppler"] * 2e-3)
    turns = turns[:, :, None, None] if "users" in keys else turns
    np.testing.assert_allclose(found["H_estimate"], found["H"] * turns, atol=1e-3 * abs(found["H"]).max())


def test_users_who_stand_still_reuse_the_designs_of_a_study_without_time():
    still = run(PHASE, out="a")
    swept = run(PHASE, out="b", speed=[0, 10], csi_age="1 ms", analog_age="10 ms")
    np.testing.assert_array_equal(swept.rate.sel(speed=0), still.rate)
    assert (swept.rate.sel(speed=10) < still.rate).all()
    first, second = ({file.name.split("-")[0] for file in Path(out).glob("chunks/*")} for out in "ab")
    assert first < second


def test_each_age_is_that_of_its_own_matrices():
    scenario = study.Scenario(schemes=[PHASE], **SMALL | {"speed": 10})
    ages = ({}, {"csi_age": 0.01}, {"analog_age": 0.01}, {"csi_age": 0.01, "analog_age": 0})
    with pytest.warns(UserWarning, match="speed has no effect"):
        study.run(scenario, progress=False)
    now, old, slow_analog, slow_digital = (study.show(scenario.updated(**one)) for one in ages)
    np.testing.assert_array_equal(slow_analog.design.tx.analog, old.design.tx.analog)
    np.testing.assert_array_equal(slow_digital.design.tx.analog, now.design.tx.analog)
    assert old.rate < slow_analog.rate < now.rate and slow_digital.rate < now.rate


def test_pilots_sound_the_old_channel_and_perfect_csi_is_the_present():
    keys = {"antennas": 3, "speed": 10, "csi_age": "0.2 ms", "metric": "nmse"}
    sounded = DIGITAL | {"pilots": 12, "estimator": "least-squares", "pilot_snr": 80}
    errors = run(DIGITAL, sounded, DIGITAL | {"estimator": "perfect"}, **keys).nmse.values
    np.testing.assert_allclose(errors[1], errors[0], rtol=1e-2)
    assert errors[0].min() > 0.01 and not errors[2].any()


def test_statistics_have_the_paths_covariance_and_nothing_of_the_present_fading():
    Path("p.csv").write_text(RAYS.format("note", "a", "b"))
    Path("q.csv").write_text(RAYS.format("note", "a", "b").replace(",40,", ",130,"))

    def keep(snapshots, paths):
        np.savez("seen.npz", snapshots=snapshots, gain=paths.gain)
        return {"F_RF": np.ones((4, 1))}

    def seen(file):
        keys = ON_PATHS | {"users": 1, "analog_csi": "statistics", "no_squint": True}
        study.design_file(file, "phase", keep, progress=False, **keys)
        return dict(np.load("seen.npz"))

    found = seen("p.csv")
    rows = found["snapshots"].reshape(-1, 4)
    rays = np.array([[1], [0.5]]) * np.exp(1j * np.pi * np.outer(np.sin(np.radians([10, -30])), np.arange(4)))
    assert found["snapshots"].shape == (256, 4, 1, 4)
    np.testing.assert_allclose(hermitian(rows) @ rows / 1024, hermitian(rays) @ rays, atol=4 / 1024**0.5)
    np.testing.assert_allclose(found["gain"], [[1, 0.5]], atol=1e-5)
    np.testing.assert_allclose(seen("q.csv")["gain"], found["gain"], atol=1e-5)


@pytest.mark.parametrize(
    ("title", "scale"),
    [("doppler", 1), ("Doppler shift (kHz)", 1e-3), ("doppler_hz", 1), ("Doppler Frequency [Hz]", 1)],
)
def test_a_table_of_paths_brings_its_doppler_shifts(title, scale):
    Path("p.csv").write_text(RAYS.format(title, 250 * scale, -500 * scale))
    paths = io.read_paths("p.csv")
    io.save_paths("p.npz", paths)
    np.testing.assert_allclose(io.read_paths("p.npz")[0].doppler, [250, -500])
    if scale != 1:
        found = exported(channel={"file": "p.csv"}, csi_age="1 ms", **ON_PATHS)
        turned = hbf.Paths(
            **{name: one[0] for name, one in paths.fields.items()} | {"gain": paths[0].gain * np.array([-1j, -1])}
        )
        expected = hbf.ray_channel(turned, hbf.Band(28e9, 1e9, 4), *[hbf.ula(4, centered=True)] * 2).dense()
        np.testing.assert_allclose(found["H_estimate"][..., 0], np.moveaxis(expected, 0, -1), atol=1e-4)


def test_a_study_follows_the_doppler_column_only_where_it_uses_it():
    def ran(first, out, *flags):
        Path("p.csv").write_text(RAYS.format("doppler (Hz)", first, -500))
        band = ("--carrier=28GHz", "--bandwidth=1GHz", "--antennas=4", "--subcarriers=4", "--architecture=digital")
        return jaxhbf("run", "--channel=p.csv", *band, f"--out={out}", *flags)

    assert ran("unknown", "a").status == 0 and "Reused 1 of 1" in ran(250, "a").err
    assert "doppler (Hz)" in ran("unknown", "b", "--csi-age=1ms").err
    assert ran(250, "b", "--csi-age=1ms").status == 0 and "Reused 0 of 1" in ran(100, "b", "--csi-age=1ms").err
    assert "speed replaces the Doppler shifts" in ran(100, "c", "--csi-age=1ms", "--speed=3").err


@pytest.mark.parametrize("axis", ["subcarrier", "tap", "path"])
def test_a_files_last_time_is_the_present(axis):
    stored = gaussian(0, 5, 2, 4, 3, 6) * np.arange(1, 6)[:, None, None, None, None]
    np.savez("H.npz", H=stored, tau=(delays := np.array([[0, 1, 2, 3], [0, 2, 3, 5]]) * 1e-9))
    reading = {"variable": "H", "normalize": True, "conjugate": True} | (
        {"path_delays": "tau"} if axis == "path" else {}
    )
    axes, offsets = f"time,trial,{axis},rx,tx", (np.arange(4) - 1.5) / 4
    mix = {"subcarrier": np.eye(4), "tap": np.exp(-2j * np.pi * np.outer(offsets, range(4)))}.get(axis)
    mix = np.exp(-2j * np.pi * offsets[:, None] * 1e9 * delays[:, None]) if mix is None else np.stack([mix] * 2)
    H = np.einsum("nkl,tnlrc->tnkrc", mix, stored.conj())
    H /= np.sqrt((abs(H[-1]) ** 2).mean((1, 2, 3), keepdims=True))
    band = {"carrier": 28e9, "bandwidth": 1e9, "subcarriers": 4}
    found = exported(channel={"file": "H.npz", "axes": axes, "time_step": "5 ms", **reading}, csi_age="15 ms", **band)
    for name, time in (("H", 4), ("H_estimate", 1)):
        np.testing.assert_allclose(found[name].transpose(3, 2, 0, 1), H[time], atol=1e-4)
    read = io.read_channel("H.npz", axes, **reading, **({"bandwidth": 1e9, "subcarriers": 4} if axis == "path" else {}))
    np.testing.assert_allclose(read.matrices, H[4], atol=1e-6)
    np.testing.assert_allclose(read.earlier, H[:4].swapaxes(0, 1), atol=1e-6)


@pytest.mark.parametrize(("keys", "count"), [({}, 4), ({"csi_age": "10 ms"}, 3)])
def test_a_files_statistics_are_its_snapshots_that_are_old_enough(keys, count):
    np.save("H.npy", stored := gaussian(0, 5, 4, 2, 6))

    def keep(snapshots):
        np.save("seen.npy", snapshots)
        return {"F_RF": np.array([np.ones(6), (-1) ** np.arange(6)]).T}

    reading = {"axes": "time,subcarrier,user,tx", "time_step": 0.005, "analog_csi": "statistics"}
    study.design_file("H.npy", "phase", keep, progress=False, **reading, **keys)
    np.testing.assert_allclose(np.load("seen.npy"), stored[:count], atol=1e-6)


@slow
@needs_octave
def test_matlab_gets_the_snapshots_last():
    np.save("H.npy", gaussian(0, 5, 3, 2, 6))
    write(
        "mine.m",
        "function d = mine(p)\nassert(isequal(size(p.snapshots), [2 6 3 4]) && isequal(size(p.H), [2 6 12]));\n"
        "assert(isequal(p.snapshots(:, :, 1, 2), p.H(:, :, 4)));\nd.F_RF = [ones(6, 1), (-1).^(1:6)'];\nend\n",
    )
    flags = ("--axes=time,subcarrier,user,tx", "--architecture=phase", "--analog-csi=statistics")
    assert (ended := jaxhbf("design", "H.npy", *flags, "--method=mine.m")).status == 0, ended.err


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--csi-age=10ms", "csi_age needs motion"),
        ("--analog-age=10ms", "analog_age needs motion"),
        ("--speed=3 --analog-age=1ms --analog-csi=statistics", "not both"),
        ("--speed=3ms", "m/s, km/h, mph"),
        ("--speed=-3", "out of range"),
        ("--channel=H.npy --axes=trial,subcarrier,rx,tx --csi-age=10ms", "needs earlier snapshots"),
        ("--channel=H.npy --axes=trial,subcarrier,rx,tx --analog-csi=statistics", "needs earlier snapshots"),
        ("--channel=H.npy --axes=trial,subcarrier,rx,tx --speed=3", "this file holds matrices"),
        ("--channel=H.npy --axes=trial,subcarrier,rx,tx --time-step=1ms", "name a time axis"),
        ("--channel=H.npy --axes=time,subcarrier,rx,tx --csi-age=10ms", "give --time-step"),
        ("--channel=H.npy --axes=time,subcarrier,rx,tx --time-step=4ms --csi-age=6ms", "multiple of 4 ms, up to 8 ms"),
        ("--channel=H.npy --axes=time,subcarrier,rx,tx --time-step=4ms --analog-age=12ms", "up to 8 ms"),
        ("--model=m.py:matrix --speed=3 --csi-age=1ms", "needs paths"),
        ("--model=m.py:scaled --speed=1 --speed=10", "also an argument of your model"),
        ("--users=2 --method=block-diagonal --analog-csi=statistics", "choose a --digital-stage"),
        ("--model=m.py:Dense --analog-csi=statistics", "write draw_turned"),
        ("--model=m.py:without_aoa --speed=3 --csi-age=1ms", "Give each path its aoa"),
    ],
)
def test_what_has_no_meaning_in_time_is_refused(flags, words):
    np.save("H.npy", gaussian(0, 3, 4, 6, 6))
    write("m.py", MODELS)
    ended = jaxhbf("run", *FLAGS, "--trials=1", *flags.split())
    assert ended.status == 2 and words in ended.err, ended.err


MODELS = """
import jax.numpy as jnp
import numpy as np
import jaxhbf as hbf

def matrix():
    return np.ones((4, 6, 6))

def scaled(speed=1.0):
    return speed * np.ones((4, 6, 6))

def without_aoa():
    return hbf.Paths(np.ones(2), 0.0, np.array([0.1, 0.5]))

class Dense(hbf.ChannelModel):
    name = "dense"
    def draw_paths(self, key, band, users):
        return None
    def draw(self, key, band, tx, rx, users):
        return hbf.dense_channel(jnp.ones((4, 6, 6)), band, tx, rx)

class Alike(hbf.ChannelModel):
    name = "alike"
    def draw_paths(self, key, band, users):
        return hbf.Paths(jnp.ones(2), 0.0, jnp.array([0.1, 0.5]))
"""


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--carrier=28GHz --bandwidth=60kHz --speed=17", "1.588 kHz, which is over a tenth of .* 15 kHz.*not modelled"),
        ("--carrier=28GHz --bandwidth=60kHz --speed=16", None),
        ("--model=m.py:Alike --speed=3", "does not age"),
    ],
)
def test_what_is_not_modelled_is_said(flags, words):
    write("m.py", MODELS)
    ended = jaxhbf("run", *FLAGS, "--csi-age=1ms", *flags.split())
    assert ended.status == 0 and (re.search(words, ended.err) if words else "Warning" not in ended.err), ended.err


@slow
def test_a_training_goes_through_held_analog_matrices():
    scenario = study.Scenario(schemes=[{"architecture": "phase", "method": "unfolded"}], **SMALL | {"users": 2})
    fresh, held = (
        study.train(scenario.updated(**keys), f"{len(keys)}.npz", steps=3, batch=1, progress=False)
        for keys in ({}, {"speed": 10, "analog_age": 0.1})
    )
    assert held.validation[0] < 0.95 * fresh.validation[0] and np.ptp(held.validation) > 0


@slow
def test_choose_ranks_hardware_at_a_speed():
    keys = {"schemes": [{"architecture": "phase"}], "antennas": [4, 8], "users": 2, "bits": 2, "trials": 8}
    scenario = study.Scenario(**SMALL | keys)
    still, moving = (
        study.choose(scenario.updated(**time), progress=False) for time in ({}, {"speed": 10, "csi_age": 0.01})
    )
    assert max(one["rate"] for one in moving.front) < 0.7 * max(one["rate"] for one in still.front)


def test_score_says_that_an_age_does_not_change_given_matrices():
    np.save("H.npy", gaussian(0, 3, 4, 2, 6))
    flags = ("--axes=time,subcarrier,user,tx", "--time-step=1ms", "--architecture=phase")
    assert jaxhbf("design", "H.npy", *flags, "--method=sohrabi", "--out=d.npz").status == 0
    said = jaxhbf("score", "H.npy", "d.npz", *flags, "--csi-age=1ms", "--analog-age=2ms").err
    assert "analog_age has no effect on the rate" in said and "csi_age has no effect on the rate" in said
