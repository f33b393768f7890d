"""Varied studies keep the keys of their stored chunks, and their results.

A study finds its chunks by these keys, so one that changes loses users their finished work. To add a study, give it
a line in STUDIES and run this file as a module: it records those that are new.
"""

import contextlib
import json
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pytest

import jaxhbf as hbf
from jaxhbf import study
from tests.plain import DATA, gaussian

FROZEN = DATA / "formats" / "frozen-studies.json"
OWN = DATA / "own_parts.py"
LINK = {"tx_antennas": 8, "rx_antennas": 4, "subcarriers": 4}
DOWNLINK = {"tx_antennas": 8, "users": 2, "subcarriers": 4}
ARRAYS = DOWNLINK | {"user_antennas": 2}
BAND = {"carrier": 100e9, "bandwidth": 20e9}
MATRICES = {"file": "H.npz", "variable": "H", "axes": "trial,subcarrier,rx,tx"}
PATHS = {"channel": {"file": "paths.csv"}} | BAND
PILOTS = {"pilots": 12, "estimator": "least-squares"}


def scheme(architecture, method, **keys):
    return {"schemes": [{"architecture": architecture, "method": method} | keys]}


def drawn_matrices(rng):
    return rng.normal(size=(4, 4, 8)) + 1j * rng.normal(size=(4, 4, 8))


def drawn_paths(rng, paths):
    return hbf.Paths(rng.normal(size=paths) + 0j, rng.uniform(0, 1e-10, paths), *rng.uniform(-1, 1, (2, paths)))


def back_projection(Y, X, W, scale=1.0):
    return scale * np.einsum("kmc,mrc,mt->krt", Y, W, X.conj())


def peak(F, power=1):
    return {"peak": abs(F).max() ** power}


SVD, EIGEN, WMMSE = scheme("digital", "svd"), scheme("phase", "eigen"), scheme("digital", "wmmse")
STUDIES = {
    "defaults": LINK | SVD,
    "swept snr": LINK | EIGEN | {"snr": [0, 13]},
    "swept antennas": SVD | {"antennas": [4, 8], "subcarriers": 4},
    "swept band": LINK | EIGEN | {"bandwidth": ["1 GHz", "30 GHz"], "paths": 3},
    "panels": LINK | SVD | {"tx_rows": 2, "rx_rows": 2, "spacing": 0.6, "tx_yaw": 20, "rx_pitch": 7, "element": "3gpp"},
    "near field": LINK | SVD | {"distance": 0.05, "rx_element": "3gpp"},
    "redrawn gains": LINK | SVD | {"channel": {"redraw_gains": True}},
    "no squint": LINK | EIGEN | {"no_squint": True, "gain": -3},
    "double": LINK | SVD | {"double": True, "seed": 7},
    "clustered": LINK | SVD | {"model": "clustered", "clusters": 2, "rays": 3, "angle_spread": [5, 12]},
    "model object": LINK | SVD | {"model": hbf.channel_model("clustered", clusters=2, rays=2)},
    "cdl": DOWNLINK | WMMSE | {"model": "cdl-d", "carrier": 28e9, "bandwidth": 1e8, "delay_spread": "50 ns"},
    "line of sight": LINK | SVD | {"model": "line-of-sight", "distance": 2, "yaw_spread": 30, "transmit_power": 20},
    "model function": LINK | SVD | {"model": drawn_matrices},
    "paths function": LINK | SVD | {"model": drawn_paths, "paths": 3, "spacing": 0.4},
    "link budget": LINK | EIGEN | {"transmit_power": 10, "noise_figure": 5, "gain": -70, "amplifier_efficiency": 0.3},
    "device powers": LINK | EIGEN | {"phase_shifter_power": ["5 mW", "50 mW"], "converter_power": 0.1},
    "bits": LINK | EIGEN | {"bits": [1, "inf"], "streams": 1},
    "method options": LINK | SVD | {"options": {"water_filling": [True, False]}, "snr": -5},
    "method object": LINK | scheme(hbf.Switch(2), hbf.method("random")),
    "unlike ends": LINK | scheme("phase", "eigen", rx_rf_chains=1, rx_bits=3),
    "digital receiver": LINK | scheme("phase", f"{OWN}:analog_only", bits="inf", rx_architecture="digital"),
    "delays": LINK | scheme("delay-phase", "dpp") | {"max_delay": ["2 ps", "20 ps"]},
    "tabu search": LINK | scheme("switch", "pga-ts", neighbors=4),
    "direct": LINK | scheme("switch", "direct", effort=0.5),
    "unfolded": LINK | scheme("phase", "unfolded", bits="inf"),
    "downlink": DOWNLINK | WMMSE | {"weights": [1, 2], "user_gains": [0, -6]},
    "arrays": ARRAYS | scheme("phase", "block-diagonal"),
    "losses": LINK | EIGEN | {"phase_shifter_loss": [1, 3], "splitter_loss": 0.5, "switch_loss": 1},
    "converters": LINK | EIGEN | {"converter_bits": [2, 6]},
    "digital converters": LINK | SVD | {"converter_bits": 3},
    "downlink converters": DOWNLINK | WMMSE | {"converter_bits": 3},
    "array converters": ARRAYS | scheme("phase", "block-diagonal") | {"converter_bits": 3, "phase_error": 10},
    "phase errors": LINK | EIGEN | {"phase_error": 15, "power_limit": "per-antenna"},
    "noisy estimate": LINK | SVD | {"estimate_error": [-20, -5], "metric": "nmse"},
    "pilots": LINK | EIGEN | PILOTS | {"pilot_snr": 5, "coherence": [50, 200], "metric": "net-objective"},
    "default estimator": DOWNLINK | WMMSE | {"pilots": 8, "options": {"most_paths": 4}},
    "own estimator": LINK | EIGEN | PILOTS | {"estimator": back_projection, "options": {"scale": 0.1}},
    "objectives": DOWNLINK | WMMSE | {"objective": "proportional-fair", "metric": ["ber", "bound"]},
    "sensing": LINK | SVD | {"objective": "sensing", "targets": [-20, 35], "target_gain": [-12, 3]},
    "own goals": DOWNLINK | WMMSE | {"objective": f"{OWN}:root_of_rates", "power_limit": f"{OWN}:WeakHalf"},
    "own metrics": LINK | SVD | {"metric": [peak, f"{OWN}:AntennaPeak"], "options": {"power": 2}},
    "own class": DOWNLINK | scheme("phase", f"{OWN}:Fixed", bits="inf"),
    "projected": LINK | scheme("phase", f"{OWN}:analog_only") | {"project": True},
    "matrices": SVD | {"channel": MATRICES},
    "matrices on a band": EIGEN | BAND | {"channel": MATRICES | {"normalize": True}, "tx_rows": 2, "gain": 2},
    "estimate file": SVD | {"channel": MATRICES | {"estimate_variable": "E"}, "pilots": 4, "coherence": 40},
    "noisy estimate file": SVD | {"channel": MATRICES | {"estimate_variable": "E"}, "estimate_error": -10},
    "taps": SVD | {"channel": MATRICES | {"axes": "trial,tap,rx,tx", "normalize": True}, "subcarriers": 6},
    "matrix per path": SVD | BAND | {"channel": MATRICES | {"axes": "trial,path,rx,tx", "path_delays": "delays"}},
    "users in a file": WMMSE | {"channel": MATRICES | {"axes": "trial,subcarrier,user,tx"}, "split": "test"},
    "paths": LINK | SVD | PATHS | {"snr": 90, "paths": 2, "distance": 10},
    "paths to users": DOWNLINK | WMMSE | PATHS | {"snr": 90, "absorption": "full", "humidity": 12},
}


def write_files():
    true, generator = gaussian(0, 10, 4, 4, 8), np.random.default_rng(1)
    np.savez("H.npz", H=true, E=true + 0.3 * gaussian(1, *true.shape), delays=np.tile(np.arange(4) * 3e-11, (10, 1)))
    # No gains in dB: NumPy's powers differ in their last bit between processors, and so would the channel's digest.
    columns = [generator.uniform(*span, 12) for span in ((-1e-4, 1e-4), (-1e-4, 1e-4), (10, 11), (-60, 60), (120, 240))]
    header = "receiver,gain_real,gain_imag,delay (ns),aod (deg),aoa (deg)"
    np.savetxt("paths.csv", np.column_stack([np.arange(12) // 3, *columns]), "%.6g", ",", header=header, comments="")


def recorded(name):
    """What a study stores in the folder `out`: its identity, each key's rows of numbers, and its results."""
    write_files()
    with warnings.catch_warnings(action="ignore"):
        results = study.run(study.Scenario(trials=2, rf_chains=2, **STUDIES[name]), "out", workers=1, progress=False)
    chunks = {}
    for file in Path("out/chunks").iterdir():
        with np.load(file) as chunk:
            chunks.setdefault(file.name.split("-")[0], set()).update(map(tuple, chunk["numbers"].tolist()))
            metrics = {key for key, _ in json.loads(str(chunk["value_names"])) if not key.startswith("peak")}
    return {
        "study": json.loads(Path("out/study.json").read_text())["study"],
        "chunks": {key: sorted(map(list, rows)) for key, rows in chunks.items()},
        "metrics": sorted(metrics),
        "results": {
            name: [float(f"{value:.7g}") for value in data.values.ravel()]
            for name, data in results.items()
            if name not in ("seconds", "status", "device_power")
        },
    }


@pytest.mark.slow
@pytest.mark.parametrize("name", STUDIES)
def test_a_study_has_its_frozen_keys_and_results(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frozen, found = json.loads(FROZEN.read_text())[name], recorded(name)
    frozen_results, results = frozen.pop("results"), found.pop("results")
    assert found == frozen
    for variable, values in frozen_results.items():
        np.testing.assert_allclose(results[variable], values, rtol=1e-3, atol=1e-5, err_msg=variable)


if __name__ == "__main__":
    known = json.loads(FROZEN.read_text()) if FROZEN.exists() else {}
    for new in (name for name in STUDIES if name not in known):
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            known[new] = recorded(new)
        lines = (f"{json.dumps(name)}: {json.dumps(record)}" for name, record in known.items())
        FROZEN.write_text("{\n" + ",\n".join(lines) + "\n}\n")
