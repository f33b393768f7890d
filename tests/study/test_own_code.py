"""A user's own method, hardware and channel model, from a file and from Python."""

import json
import shlex
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.io

import jaxhbf as hbf
from jaxhbf import io, study
from tests import plain
from tests.command import jaxhbf
from tests.methods import sources
from tests.study.own_code import needs_octave

MINE = """
import numpy as np

def solve(H, rf_chains):
    _, left = np.linalg.eigh((H @ H.conj().mT).mean(0))
    _, right = np.linalg.eigh((H.conj().mT @ H).mean(0))
    return {"F_RF": np.exp(1j * np.angle(right[:, -rf_chains:])), "W_RF": np.exp(1j * np.angle(left[:, -rf_chains:]))}
"""
TWIN = """function design = mine(problem)
  fprintf('no end of line');
  [rows, columns, subcarriers] = size(problem.H);
  [left, ~, ~] = svd(reshape(problem.H, rows, []));
  [right, ~, ~] = svd(reshape(conj(permute(problem.H, [2 1 3])), columns, []));
  design.F_RF = exp(1i * angle(right(:, 1:problem.rf_chains)));
  design.W_RF = exp(1i * angle(left(:, 1:problem.rf_chains)));
  %s
end
"""
SIZES = ("--tx-antennas", 6, "--rx-antennas", 5, "--subcarriers", 3, "--rf-chains", 2, "--trials", 4)
PHASES = ("--architecture", "phase", "--bits", "inf")
KEYS = {"tx_antennas": 6, "rx_antennas": 5, "subcarriers": 3, "rf_chains": 2, "trials": 4, "bits": np.inf}
AXES = ("--axes", "rx,tx,subcarrier,trial")
solve = (lambda names: exec(MINE, names) or names["solve"])({})


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(study, "save_plots", lambda *_: [])
    Path("mine.py").write_text(MINE)


def succeed(*arguments):
    ended = jaxhbf(*arguments)
    assert ended.status == 0, ended.err
    return ended


def rates(*flags, out="out"):
    succeed("run", *SIZES, *PHASES, *flags, "--out", out)
    return study.load_results(out).rate.values


def in_python(method, **changes):
    keys = KEYS | {"schemes": [{"architecture": "phase", "method": method}]} | changes
    return study.run(study.Scenario(**keys), workers=1, progress=False)


def exported(*flags, name="H"):
    succeed("export", *SIZES, *flags, "--out", "channels.mat")
    return scipy.io.loadmat("channels.mat")[name].transpose(3, 2, 0, 1)


def by_numpy(seen, true=None):
    """The example's analog matrices, with the modes behind both of them water-filled."""
    found = []
    for H, judged in zip(seen, seen if true is None else true, strict=True):
        design = solve(H, 2)
        combiner = np.linalg.qr(design["W_RF"])[0]
        precoder = sources.behind(10 * plain.hermitian(combiner) @ H, design["F_RF"], True)
        found.append(plain.link_rate(judged, precoder, np.broadcast_to(combiner, (3, 5, 2)), 100))
    return found


def test_run_design_and_score_give_numpys_rates_on_the_exported_channels():
    channels = exported()
    expected = by_numpy(channels)
    np.testing.assert_allclose(rates("--method", "mine.py:solve")[0], expected, rtol=1e-4)
    designs = [solve(H, 2) for H in channels]
    scipy.io.savemat("mine.mat", {name: np.stack([one[name] for one in designs], -1) for name in designs[0]})
    for command in (("score", "channels.mat", "mine.mat"), ("design", "channels.mat", "--method", "mine.py:solve")):
        printed = json.loads(succeed(*command, *AXES, *PHASES, "--rf-chains", 2, "--json", "--out", "d.mat").out)
        np.testing.assert_allclose(printed["rates"], expected, rtol=1e-4)
    whole = scipy.io.loadmat("d.mat")
    np.savez("bare.npz", **{name: whole[name] for name in ("F_RF", "F_BB", "W_RF", "W_BB")})
    assert study.score("channels.mat", "bare.npz", "phase", bits="inf", progress=False).summary[
        "rate"
    ] == pytest.approx(np.mean(expected), rel=1e-4)
    last = jax.tree.map(lambda leaf: leaf[3], io.load_design("bare.npz").design)
    assert hbf.rate(channels[3], last, snr=100) == pytest.approx(expected[3], rel=1e-4)
    found = hbf.design(channels[3], hbf.Phase(2, bits=np.inf), solve, snr=100, key=jax.random.key(0))
    assert hbf.rate(channels[3], found, snr=100) == pytest.approx(expected[3], rel=1e-4)


@needs_octave
def test_the_octave_twin_gives_the_same_rates_from_a_folder_with_any_name():
    folder = Path('it\'s a "folder"; exit(3) %: é')
    folder.mkdir()
    (folder / "mine.m").write_text(TWIN % "")
    np.testing.assert_allclose(rates("--method", folder / "mine.m")[0], by_numpy(exported()), rtol=1e-4)


@needs_octave
@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("undefined_thing;", "in mine, at line 8"),
        ("kill(getpid(), 9); pause(9);", "Octave crashed"),
        ("f = fopen('mine.m', 'a'); fputs(f, ' '); fclose(f);", "edited during the run"),
        ("pause(600);", "--timeout of 5 s"),
        ("design.F_RF(3, 2) = 2;", "antenna 3, chain 2"),
    ],
)
def test_octaves_failures_are_named(line, message):
    Path("mine.m").write_text(TWIN % line)
    ended = jaxhbf("run", *SIZES, *PHASES, "--method", "mine.m", "--timeout", 5, "--workers", 1)
    assert ended.status == 2 and message in ended.err and "on trial" in ended.err, ended.err


@pytest.mark.slow
def test_with_an_estimate_it_sees_only_that():
    given = []

    def spy(H, paths):
        given.append(paths)
        return solve(H, 2)

    true, seen = (exported("--estimate-error", 0, name=name) for name in ("H", "H_estimate"))
    np.testing.assert_allclose(in_python(spy, estimate_error=0).rate[0], by_numpy(seen, true), rtol=1e-4)
    assert given == [None] * 4 and abs(true - seen).mean() > 0.3


@pytest.mark.slow
def test_score_does_not_apply_an_exports_gain_or_error_again():
    flags = ("--estimate-error", 0, "--gain", 3)
    true, seen = (exported(*flags, name=name) for name in ("H", "H_estimate"))
    np.savez("mine.npz", **{name: np.stack([solve(H, 2)[name] for H in seen], -1) for name in ("F_RF", "W_RF")})
    command = ("score", "channels.mat", "mine.npz", *PHASES, "--json")
    ended = succeed(*command, *flags, "--variable", "H")
    np.testing.assert_allclose(json.loads(ended.out)["rates"], by_numpy(seen, true), rtol=1e-4)
    assert "has no F_BB or W_BB" in ended.err and "exported with gain = 3 dB" in jaxhbf(*command, "--gain", 6).err


@pytest.mark.slow
def test_score_names_the_settings_that_a_design_was_made_for():
    exported()
    succeed("design", "channels.mat", "--architecture", "digital", "--rf-chains", 2, "--snr", 0, "--out", "d.mat")
    command = ("score", "channels.mat", "d.mat", "--architecture", "digital")
    assert "other settings than these: snr = 0 dB." in succeed(*command).err
    assert "other settings" not in succeed(*command, "--snr", 0).err


def test_a_precoder_far_below_the_power_limit_is_doubted():
    def faint(H):
        return {"F_BB": np.eye(6, 2) / 2, "W_BB": np.eye(5, 2)}

    with pytest.warns(UserWarning, match="less than 90% of the power limit"):
        in_python(None, schemes=[{"architecture": "digital", "method": faint}], bits=None)


@needs_octave
def test_a_matlab_function_of_several_arguments_is_told_of_the_struct():
    Path("two.m").write_text("function [F, W] = two(H, chains)\n  F = chains;\nend\n")
    assert "called with one struct" in jaxhbf("run", *SIZES, *PHASES, "--method", "two.m").err


def test_files_of_one_name_in_two_folders_stay_apart():
    from jaxhbf.study.scenario.parts import load_part

    for folder, helper in (("a", 1), ("b", 2), ("c", 2)):
        Path(folder).mkdir()
        Path(folder, "beside.py").write_text(f"VALUE = {helper}")
        Path(folder, "m.py").write_text("import beside, jaxhbf\nclass A(jaxhbf.Phase):\n    value = beside.VALUE")
    parts = [load_part("architecture", f"{folder}/m.py:A") for folder in "abc"]
    assert [part.thing.value for part in parts] == [1, 2, 2] and len({part.digest for part in parts}) == 3


def test_a_model_must_give_each_trial_one_channel():
    def seeded(tx_antennas, rx_antennas):
        return np.random.randn(3, rx_antennas, tx_antennas)

    def channel(model, **keys):
        return study.show(study.Scenario(model=model, **KEYS | keys), channel_only=True).dense()

    before, own = np.random.get_state()[1].copy(), np.random.default_rng(0)
    np.testing.assert_array_equal(channel(seeded), channel(seeded))
    np.testing.assert_array_equal(np.random.get_state()[1], before)
    with pytest.raises(hbf.InputError, match="draw only from `rng`"):
        channel(lambda: own.normal(size=(3, 5, 6)))
    with pytest.raises(hbf.InputError, match="spacing needs paths"):
        channel(seeded, spacing=2)


@pytest.mark.slow
def test_a_function_gets_what_it_names_in_a_downlink():
    given = []

    def matched(H, snr, rf_chains, streams, bits, weights, frequencies, paths, rng, options, scale, other=7):
        given.append(
            (H.shape, H.dtype, snr, rf_chains, streams, bits, weights.tolist(), paths.aod.shape, options, scale, other)
        )
        assert frequencies.tolist() == [2.9e11, 3e11, 3.1e11] and isinstance(rng, np.random.Generator)
        return {"Frf": np.exp(1j * np.angle(H[1].conj().T))}

    results = in_python(matched, rx_antennas=None, users=2, weights=[1, 2], snr=0, options={"scale": 3})
    assert given[0] == ((3, 2, 6), complex, 1.0, 2, 2, np.inf, [1, 2], (2, 4), {"scale": 3}, 3, 7)
    assert results.scheme.item() == "phase matched (scale = 3)" and (results.rate > 0).all()


FAILS = """
import os, time
import numpy as np
from mine import solve as good

def solve(H):
    design = good(H, 2)
    if abs(H[0, 0, 0] - {entry!r}) < 1e-4:
        {line}
    return design
"""


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1 / 0", 'fails.py", line 9, in solve'),
        ("design['F_RF'][1, 0] = np.nan", "F_RF holds 1 NaN"),
        ("design['W_RF'] = design['W_RF'].T", "looks transposed"),
        ("design['F_BB'] = np.linalg.inv(np.linalg.qr(design['F_RF'])[1])", "streams"),
        ("design['F_D'] = np.eye(2)", "F_D is none of"),
        ("os._exit(7)", "with status 7"),
        pytest.param("time.sleep(600)", "--timeout of 3 s", marks=pytest.mark.slow),
    ],
)
def test_a_failure_names_its_trial_and_loses_nothing(line, message):
    channels = exported()
    Path("fails.py").write_text(FAILS.format(entry=complex(channels[2, 0, 0, 0]), line=line))
    ended = jaxhbf("run", *SIZES, *PHASES, "--method", "fails.py:solve", "--timeout", 3, "--workers", 1, "--out", "o t")
    assert ended.status == 2 and message in ended.err and "on trial 2 " in ended.err, ended.err
    assert "serve.py" not in ended.err and "jaxhbf/" not in ended.err
    done = [trial for file in Path("o t/chunks").iterdir() for trial in dict(np.load(file))["trials"]]
    assert sorted(done) == [0, 1]
    succeed(*shlex.split(ended.err.splitlines()[-1])[1:])
    np.testing.assert_allclose(scipy.io.loadmat("trial-2.mat")["H"].transpose(2, 0, 1), channels[2], atol=1e-6)


@pytest.mark.slow
def test_editing_their_files_computes_their_scheme_alone_again():
    Path("top.py").write_text(
        "import helper\nfrom mine import solve as inner\n\ndef solve(H):\n    return inner(H + helper.ERROR, 2)\n"
    )
    Path("helper.py").write_text("ERROR = 0\n")
    flags = ("run", *SIZES, *PHASES, "--method", "top.py:solve", "--method", "eigen", "--out", "out")
    succeed(*flags)
    first, chunks = study.load_results("out"), set(Path("out/chunks").iterdir())
    assert "computed again" not in succeed(*flags).err and set(Path("out/chunks").iterdir()) == chunks
    Path("helper.py").write_text("ERROR = 30\n")
    assert "The code of phase top.py:solve has changed, so its 4 stored" in succeed(*flags).err
    second = study.load_results("out")
    assert (second.rate[0] < first.rate[0]).all() and second.seconds[1] == first.seconds[1]


def test_a_function_object_is_known_by_its_code_and_the_values_that_it_uses():
    from jaxhbf.study.own_code.fingerprint import fingerprint

    def defined(text):
        names = {"__name__": "__main__"}
        exec(text, names)
        return fingerprint(names["f"])

    first = "import numpy as np\nA = np.ones(3)\ndef g(): return A\ndef f(H, n=1): return g() + 1"
    assert defined(first) == defined("\n\nB = 2\n" + first)
    edits = [
        ("ones", "zeros"),
        ("return A", "return -A"),
        ("n=1", "n=2"),
        ("+ 1", "+ 2"),
        ("n=1", "n=(1, 16)"),
        ("n=1", "n=(11, 6)"),
    ]
    assert len({defined(first), *(defined(first.replace(*edit)) for edit in edits)}) == 7


def test_projection_repairs_a_design_and_says_how_far():
    with pytest.raises(hbf.InputError, match="--project"):
        in_python(solve, bits=2)
    with pytest.warns(UserWarning, match="4 designs were projected"):
        results = in_python(solve, bits=2, project=True)
    assert ((results.moved > 0.1) & (results.moved < 0.6)).all()
    assert "4 of 4 designs were projected" in study.latex_table(results)


def test_stored_data_never_runs_code_unasked():
    Path("mine.py").write_text(MINE + "open('imported', 'w').close()\n")
    scheme = '[[schemes]]\narchitecture = "phase"\nmethod = "../mine.py:solve"\nbits = inf\n'
    Path("in").mkdir()
    for name, text in {
        "a": scheme,
        "b": 'model = "../mine.py:solve"',
        "c": '[[schemes]]\narchitecture = "../mine.py:A"',
    }.items():
        Path(f"in/{name}.toml").write_text(text)
        for command in ("run", "export"):
            ended = jaxhbf(command, f"in/{name}.toml")
            assert ended.status == 2 and "--allow-code" in ended.err and not Path("imported").exists()
    succeed("run", "in/a.toml", *SIZES, "--allow-code", "--out", "out")
    Path("imported").unlink()
    study.plot_time(study.load_results("out"))
    assert "--allow-code" in jaxhbf("show", "out").err
    succeed("show", "out", "--channel-only", "--out", "h.npz")
    assert not Path("imported").exists()
    assert "Warning" not in succeed("show", "out", "--allow-code").err and Path("imported").exists()


@pytest.mark.slow
def test_what_their_code_prints_never_spoils_the_json():
    exported()
    noise = "import os\nprint('a')\nos.write(1, b'b')\n"
    noise += "def noisy(H):\n    print('c')\n    os.system('echo d')\n    return solve(H, 2)\n"
    Path("mine.py").write_text(MINE + noise)
    command = [sys.executable, "-m", "jaxhbf", "design", "channels.mat", *PHASES, "--rf-chains", "2", "--json"]
    ended = subprocess.run([*command, "--method", "mine.py:noisy"], capture_output=True, text=True, check=True)
    assert json.loads(ended.stdout)["trials"] == 4 and "c\n" in ended.stderr


OWN = """
import jax.numpy as jnp
import numpy as np
import jaxhbf as hbf

class Strongest(hbf.Method):
    scale: float = 1.0

    def __call__(self, problem, key):
        H = problem.channel.dense()
        left, right = (jnp.linalg.eigh(R.mean(0))[1][:, -2:] for R in (H @ H.conj().mT, H.conj().mT @ H))
        analog = jnp.exp(1j * jnp.angle(right)).at[0].multiply(self.scale)
        return hbf.complete(problem, analog, {"phases": jnp.angle(left)})

class Cheap(hbf.Phase):
    def components(self, aperture):
        return {"switch": 1}

def matrices(rng, frequencies, tx_antennas, rx_antennas):
    return rng.normal(size=(len(frequencies), rx_antennas, tx_antennas, 2)).view(complex)[..., 0]

def rays(rng, distance):
    count = rng.integers(3, 5)
    return hbf.Paths(rng.normal(size=count) / distance, rng.random(count) * 1e-10, *rng.normal(size=(2, count)))
"""


def test_a_jitted_method_and_an_architecture_from_a_file():
    Path("own.py").write_text(OWN)
    flags = ("run", *SIZES, "--bits", "inf", "--architecture", "own.py:Cheap", "--method", "own.py:Strongest")
    succeed(*flags, "--out", "out")
    results = study.load_results("out")
    np.testing.assert_allclose(results.rate[0], by_numpy(exported()), rtol=1e-3)
    assert results.device_power.sel(device="switch").item() == pytest.approx(0.01)
    ended = jaxhbf(*flags, "--option", "scale=2", "--out", "out")
    assert ended.status == 2 and "F_RF" in ended.err and "antenna 0" in ended.err


@pytest.mark.slow
@pytest.mark.parametrize("flags", [("--model", "own.py:matrices"), ("--model", "own.py:rays", "--distance", 2)])
def test_a_channel_model_from_a_file(flags):
    Path("own.py").write_text(OWN)
    channels = exported(*flags)
    assert len({complex(H[0, 0, 0]) for H in channels}) == 4
    np.testing.assert_allclose(
        rates(*flags, "--method", "mine.py:solve", "--workers", 1)[0], by_numpy(channels), rtol=1e-3
    )


def test_a_sweep_over_channels_is_exported_point_by_point():
    files = study.export(study.Scenario(**KEYS, bandwidth=[1e9, 2.5e9], snr=[0, 10]), "h.npz", progress=False)
    assert [file.name for file in files] == ["h_bandwidth=1GHz.npz", "h_bandwidth=2.5GHz.npz"]
    saved = dict(np.load(files[1]))
    paths = hbf.Paths(*(saved[f"path_{name}"][:, 2] for name in ("gain", "delay", "aod", "aoa")))
    again = hbf.tap_channel(paths, hbf.Band(saved["carrier"], saved["bandwidth"], 3), hbf.ula(6), hbf.ula(5))
    np.testing.assert_allclose(again.dense(), saved["H"][..., 2].transpose(2, 0, 1), atol=1e-5)


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ("none.py:solve", "does not exist"),
        ("mine.py", "as in mine.py:solve. It defines: solve"),
        ("mine.py:solv", "has no function or class 'solv'"),
        ("bad.py:solve", 'bad.py", line 1'),
        ("odd.py:solve", "takes the argument 'channel'"),
        ("script.m", "is a script"),
    ],
)
def test_code_that_cannot_be_called_is_refused_before_any_work(method, message):
    for name, text in {"bad.py": "def (", "odd.py": "def solve(channel): ...", "script.m": "F_RF = 1;"}.items():
        Path(name).write_text(text)
    ended = jaxhbf("run", *SIZES, *PHASES, "--method", method)
    assert ended.status == 2 and message in ended.err and not Path("results").exists(), ended.err


def test_a_plain_function_cannot_be_traced():
    with pytest.raises(hbf.InputError, match="concrete values"):
        jax.jit(lambda H: hbf.design(H, hbf.Phase(2), solve, snr=1, key=jax.random.key(0)))(jnp.eye(4))


@pytest.mark.slow
def test_an_assumed_line_array_is_said_aloud():
    np.save("h.npy", plain.gaussian(0, 4, 4))
    command = ("design", "h.npy", "--axes", "rx,tx", "--architecture", "phase", "--method", "omp", "--rf-chains", 1)
    assert "a line array is assumed for phase omp" in succeed(*command).err
    assert "assumed" not in succeed(*command, "--tx-rows", 1).err
