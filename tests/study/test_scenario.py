import pytest

from jaxhbf import InputError, study
from jaxhbf.io.quantities import quantity
from jaxhbf.study.scenario.settings import KEYS
from jaxhbf.study.scenario.toml_file import EXAMPLE
from tests.command import jaxhbf

TEXT = EXAMPLE.read_text()


def load(tmp_path, data):
    (tmp_path / "s.toml").write_bytes(data if isinstance(data, bytes) else data.encode())
    return study.load_scenario(tmp_path / "s.toml")


@pytest.mark.parametrize(
    "data",
    [
        *(TEXT.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le")),
        ("# Großes Feld\n" + TEXT).encode("cp1252"),
        TEXT.replace("\n", "\r\n"),
        TEXT.upper(),
        TEXT.replace(" = ", "\u00a0=\u202f").replace('"300 GHz"', "\u201c300 GHz\u201d"),
        TEXT.replace("rf_chains", "RF-chains").replace('"300 GHz"', "3e11").replace("15 GHz", "0.015\u00a0thz"),
    ],
)
def test_every_form_gives_the_same_scenario(tmp_path, data):
    assert load(tmp_path, data) == study.load_scenario(EXAMPLE)


def test_a_text_keeps_its_own_spaces(tmp_path):
    scenario = load(tmp_path, "snr\u00a0= \u22123 # it's\n[channel]\nfile = 'a\u00a0\u2013b.mat'")
    assert scenario.settings["snr"] == (-3,) and scenario.channel.file.name == "a\u00a0\u2013b.mat"


def test_a_scenario_rebuilds_from_its_keys():
    scenario = study.load_scenario(EXAMPLE)
    assert study.Scenario(**scenario.to_dict()) == scenario
    assert scenario.swept == {"bandwidth": (2e9, 15e9, 30e9, 45e9, 60e9)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("trials = 2\nbandwith = 1e9", r"line 2: bandwith: .*Did you mean 'bandwidth'"),
        (
            '[[schemes]]\narchitecture = "switch"\n[[schemes]]\narchitecture = "phase"\nbitz = 1',
            r"line 5: schemes.2.bitz \(scheme 2, counting from 1\).*'bits'",
        ),
        ('[[schemes]]\narchitecture = "switch"\npaths = 1', "line 3.*true channel.*goes at the top"),
        ('[[schemes]]\nmethod = "svd"', "line 1: schemes.1.architecture"),
        ('[channel]\naxis = "rx"', r"line 2: channel.axis.*'axes'"),
        ('snr = "20 GHz"', "wrong unit"),
        ('carrier = "1,500 MHz"', "decimals, thousands or a list"),
        ('snr = "0,10"', "or a list"),
        ("bandwidth = 14", "14GHz"),
        ('architecture = "phase"', r"under \[\[schemes"),
        ('schemes = ["phase"]', "give a table"),
        ("carrier = 300", "out of range"),
        ("carrier = 30 GHz", "straight quotes"),
        ("snr = [1, 1]", "each value once"),
        ("snr = 1\nSNR = 2", "given twice"),
        ("antennas = 2.5", "whole number"),
        ("trials = 0", "line 1: trials"),
        ("version = 99\nnew_key = 1", "upgrade"),
        ('[[schemes]]\narchitecture = "phase"\n' * 2, "another label"),
    ],
)
def test_a_mistake_is_placed_and_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, text)


def test_quantities():
    assert quantity("100 mW", "dBm") == pytest.approx(20)
    assert quantity("\u22123.5dB", "dB") == -3.5
    assert quantity("2 \u00b5s", "s") == 2e-6
    assert quantity("1 rad", "deg") == pytest.approx(57.29578)


def test_init_never_overwrites(tmp_path):
    assert jaxhbf("init", tmp_path / "s.toml").status == 0
    assert study.load_scenario(tmp_path / "s.toml") == study.load_scenario(EXAMPLE)
    assert jaxhbf("init", tmp_path / "s.toml").status == 2


@pytest.mark.parametrize("typed", ["1, 2.5", "[1 dB, 2.5dB]", ["1, 2.5"], [1, 2.5], ((1, 2.5),)])
def test_a_list_is_one_value_of_its_setting_however_it_is_typed(typed):
    assert KEYS["user_gains"].sweep(typed) == ((1, 2.5),)
    with pytest.raises(InputError, match="only numbers can be swept"):
        KEYS["user_gains"].sweep(["1, 2.5", "1, 3"])
