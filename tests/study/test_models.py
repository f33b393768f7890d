"""Channel models in a study are those of the Python API, in a scenario's units."""

import jax
import numpy as np
import pytest

import jaxhbf as hbf
from jaxhbf import io, study
from tests.plain import DATA

KEYS = {"schemes": [{"architecture": "digital"}], "antennas": 4, "subcarriers": 2, "carrier": 6e10, "bandwidth": 1e7}
BAND = hbf.Band(6e10, 1e7, 2)


def channel_of(**keys):
    return study.show(study.Scenario(**KEYS | keys), trial=1, channel_only=True).dense()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "settings", "arrays"),
    [
        ({"model": "clustered", "rays": 2, "angle_spread": 30}, {"rays": 2, "angle_spread": np.pi / 6}, {}),
        ({"model": "CDL_D", "delay_spread": "10 ns", "element": "3GPP"}, {"delay_spread": 1e-8}, {"element": "3gpp"}),
        (
            {
                "channel": {
                    "model": "line-of-sight",
                    "distance": "0.5 km",
                    "humidity": "12 g/m3",
                    "temperature": "30 °C",
                }
            },
            {"distance": 500, "humidity": 12, "temperature": 30},
            {"centered": True},
        ),
    ],
)
def test_a_trial_is_the_model_on_its_own_key(keys, settings, arrays):
    key, array = jax.random.split(jax.random.fold_in(jax.random.key(0), 1), 3)[0], hbf.ula(4, **arrays)
    expected = hbf.channel_model(study.Scenario(**keys).model, **settings)(key, BAND, array, array).dense()
    np.testing.assert_allclose(channel_of(**keys), expected, atol=1e-4 * abs(expected).max())


def test_absorption_on_imported_paths():
    keys = {"channel": {"file": DATA / "paths.csv"}, "paths": 1, "humidity": None}
    clear, absorbed = channel_of(**keys), channel_of(**keys | {"absorption": "full", "humidity": 20})
    metres = 3e8 * io.read_paths(DATA / "paths.csv").fields["delay"][np.random.default_rng(0).permutation(2)[1], 0]
    decibels = -20 * np.log10(abs(absorbed / clear).mean())
    assert decibels == pytest.approx(float(hbf.gas_attenuation(6e10, humidity=20)) * metres / 1e3, rel=0.01)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"clusters": 3}, "does not apply to the paper model. It belongs to --model clustered"),
        ({"model": "cdl-a", "paths": 3}, "belongs to --model paper"),
        ({"model": "line-of-sight"}, "needs a distance"),
        ({"model": "line-of-sight", "distance": 1, "carrier": "3 THz"}, "1000"),
        ({"model": "cdl-f"}, "Did you mean"),
        ({"model": "cdl-a", "channel": {"redraw_gains": True}}, "redraw_gains does not apply"),
        ({"model": "cdl-a", "channel": {"file": DATA / "paths.csv"}}, "a model or from a file"),
        ({"channel": {"file": DATA / "paths.csv"}, "humidity": 3}, "needs --absorption"),
        ({"element": ["3gpp", "isotropic"]}, "only numbers can be swept"),
    ],
)
def test_a_setting_that_would_be_ignored_is_refused(keys, message):
    with pytest.raises(hbf.InputError, match=message):
        study.run(study.Scenario(**KEYS | keys), progress=False)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"model": "cdl-d", "delay_spread": [1e-9, 1e-5]}, "resolve only"),
        ({"model": "cdl-d", "element": "3gpp", "tx_yaw": 180}, "faces away"),
        ({"model": "line-of-sight", "distance": 10}, "give --transmit-power"),
    ],
)
def test_a_setting_that_makes_no_sense_is_warned_of(keys, message):
    # The tests make a warning an error, so that no design is compiled.
    with pytest.raises(UserWarning, match=message):
        study.run(study.Scenario(**KEYS | keys), progress=False)
