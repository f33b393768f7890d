import json

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxhbf as hbf
from jaxhbf import io
from tests.plain import DATA, outside_file

CLEAN = (DATA / "paths.csv").read_text()
HEADER, BODY = CLEAN.split("\n", 1)
V4_FIELDS = ("power", "phase", "delay", "aod_az", "aod_el", "aoa_az", "aoa_el")


def deepmimo_channel(power, phase, _delay, aod_az, aod_el, aoa_az, aoa_el, tx_shape, rx_shape):
    """DeepMIMO's formula for one subcarrier: a_r a_t^T with exp(+j), zenith angles, and y running fastest."""

    def response(shape, azimuth, zenith):
        z, y = np.divmod(np.arange(shape[0] * shape[1]), shape[1])
        azimuth, zenith = np.radians(azimuth), np.radians(zenith)
        return np.exp(1j * np.pi * (np.outer(y, np.sin(zenith) * np.sin(azimuth)) + np.outer(z, np.cos(zenith))))

    gain = np.sqrt(10 ** (power / 10)) * np.exp(1j * np.radians(phase))
    return response(rx_shape, aoa_az, aoa_el) * gain @ response(tx_shape, aod_az, aod_el).T


def ours(paths, carrier):
    return hbf.ray_channel(paths, hbf.Band(carrier, 0, 1), hbf.upa(2, 4), hbf.upa(3, 2)).dense()[0]


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_deepmimo_4(tmp_path, double, suffix):
    generator = np.random.default_rng(0)
    ranges = [(-120, -80), (-180, 180), (1e-7, 2e-6), (-180, 180), (0, 180), (-180, 180), (0, 180)]
    values = np.array([generator.uniform(low, high, (3, 25)) for low, high in ranges])
    values[:, 0], values[:, 2, 7:] = np.nan, np.nan
    (tmp_path / "params.json").write_text(
        json.dumps({"version": "4.0.0", "rt_params": {"frequency": 6e10}}), "utf-8-sig"
    )
    for name, field in zip(V4_FIELDS, values, strict=True):
        for pair in ("t001_tx000_r000", "t002_tx000_r000"):
            file = tmp_path / f"{name}_{pair}{suffix}"
            np.savez(file, **{name: field}) if suffix == ".npz" else scipy.io.savemat(file, {name: field})
    with pytest.raises(hbf.InputError, match="--variable: t001_tx000_r000, t002"):
        io.read_paths(tmp_path)
    found = io.read_paths(tmp_path, variable="t001_tx000_r000")
    assert (found.receivers.tolist(), found.without_paths, found.carrier) == ([1, 2], 1, 6e10)
    np.testing.assert_allclose(ours(found[1], 6e10), deepmimo_channel(*values[:, 2, :7], (2, 4), (3, 2)), atol=1e-15)


def test_real_deepmimo_3(double):
    folder = outside_file("real-files/deepmimo-v3")
    found = io.read_paths(folder)
    assert (len(found), found.without_paths, found.carrier) == (1014, 4134, 3.5e9)
    cells = scipy.io.loadmat(folder / "BS1_UE_0-5148.mat")["channels"][0]
    for index in (0, 500, 1013):
        phase, delay, power, aoa_az, aoa_el, aod_az, aod_el, _ = cells[found.receivers[index]]["p"].item().astype(float)
        expected = deepmimo_channel(power, phase, delay, aod_az, aod_el, aoa_az, aoa_el, (2, 4), (3, 2))
        np.testing.assert_allclose(ours(found[index], 3.5e9), expected, atol=1e-15)
    # The first receiver has a line of sight, so free-space loss checks the power's unit.
    assert abs(found.fields["gain"][0, 0]) == pytest.approx(
        1 / (4 * np.pi * 3.5e9 * found.fields["delay"][0, 0]), rel=0.01
    )


def test_real_deepmimo_4_parameters_without_paths(tmp_path):
    (tmp_path / "params.json").write_bytes(outside_file("real-files/deepmimo-v4-params.json").read_bytes())
    with pytest.raises(hbf.InputError, match="none of its paths"):
        io.read_paths(tmp_path)


def read(tmp_path, data, **options):
    (tmp_path / "table.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    return io.read_paths(tmp_path / "table.csv", **options)


def test_table_follows_the_ray_tracers(double):
    rows = np.loadtxt(DATA / "paths.csv", delimiter=",", skiprows=1)[:2].T
    found = io.read_paths(DATA / "paths.csv")
    np.testing.assert_allclose(
        ours(found[0], 28e9), deepmimo_channel(*rows[[2, 3, 1, 4, 5, 6, 7]], (2, 4), (3, 2)), atol=1e-15
    )
    np.testing.assert_allclose(found.fields["delay"], [[10.5e-9, 25.75e-9], [12.25e-9, 0]])


OTHER_NAMES = """RX;ToA [µs];Path loss [dB];Phase_rad;AoD (°);AoD elevation (°);Arrival azimuth in degrees;ZoA (deg)
1;0,0105;80,25;0,5235987755982988;20;-5,5;-160;84,5
1;2,575E-2;90,5;-2,0943951023931953;\u221235;-10;140;91
2;0,01225;83;1,3177235852557188;48;-2;-132;88
"""


@pytest.mark.parametrize(
    ("data", "options"),
    [
        *((CLEAN.encode(encoding), {}) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        *((CLEAN.replace(",", separator), {}) for separator in (";", "\t", " | ", ", ")),
        (CLEAN.replace("deg", "°").encode("cp1252"), {}),
        (CLEAN.replace(",", ";").replace(".", ","), {}),
        (CLEAN.upper().replace("\n", "\r\n"), {}),
        ("Street, run 3\n\n" + CLEAN.replace("\n", ",,\n,,,,,,,,,\n"), {}),
        (OTHER_NAMES, {}),
        (CLEAN.replace("receiver", "RxID").replace("\n1,", "\nUE1,").replace("\n2,", "\n# next\nUE2,"), {}),
        (CLEAN.replace(" (deg)", "").replace("zenith", "el"), {"angles": "deg", "vertical": "zenith"}),
    ],
)
def test_every_form_of_a_table_gives_one_result(tmp_path, data, options):
    found, clean = read(tmp_path, data, **options), io.read_paths(DATA / "paths.csv")
    assert found.receivers.tolist() == [1, 2]
    for name, values in clean.fields.items():
        np.testing.assert_allclose(found.fields[name], values, rtol=1e-12)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (CLEAN.replace(" (deg)", ""), "--angles"),
        (CLEAN.replace("zenith", "el"), "--vertical"),
        (CLEAN.replace("zenith", "elevation"), "no elevation angle"),
        (CLEAN.replace("(ns)", ""), "unit in the header"),
        (CLEAN.replace("(dB)", "(dBm)"), "relative to the transmit power"),
        (CLEAN.replace("25.75", "n/a"), "line 3: 'n/a'"),
        (CLEAN.replace("25.75", "25,75"), "line 3: it has 9 cells"),
        (CLEAN.replace("aoa zenith", "aod zenith"), "mean the same"),
        (HEADER.replace(",", ";") + "\n1;1,250;-80;0;0;90;0;90\n", "--decimal"),
        (HEADER, "no paths"),
        (CLEAN.replace("power", "loss"), "negative losses"),
        (CLEAN.replace("\n2,", f"\n{HEADER}\n2,").replace("receiver", "note"), "header is repeated"),
        ("delay (ns),real,imag,aod (deg),aoa (deg)\n#N/A,1,0,0,0\n1,1,0,0,0", "line 2"),
        (BODY, "no header"),
    ],
)
def test_what_is_unclear_is_asked(tmp_path, data, message):
    with pytest.raises(hbf.InputError, match=message):
        read(tmp_path, data)


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paths")
    (folder / "table.csv").write_text(CLEAN)
    io.save_paths(folder / "saved.npz", io.read_paths(DATA / "paths.csv"))
    (folder / "v3").mkdir()
    scipy.io.savemat(folder / "v3/params.mat", {"carrier_freq": 3.5e9, "transmit_power": 0.0}, do_compression=True)
    cells = np.array([{"p": np.ones((8, 2))}, {"p": np.zeros((0, 0))}], object)
    scipy.io.savemat(folder / "v3/BS1_UE_0-2.mat", {"channels": cells}, do_compression=True)
    assert io.read_paths(folder / "v3").without_paths == 1
    return folder


@settings(max_examples=300)
@given(
    st.sampled_from(["table.csv", "saved.npz", "v3/BS1_UE_0-2.mat", "v3/params.mat"]),
    st.floats(0, 1),
    st.one_of(st.none(), st.binary(max_size=3)),
)
def test_a_cut_or_mangled_file_gives_paths_or_a_clear_error(samples, name, where, junk):
    whole = (samples / name).read_bytes()
    place = int(where * len(whole))
    (samples / name).write_bytes(whole[:place] + (b"" if junk is None else junk + whole[place + 1 :]))
    try:
        assert all(np.isfinite(values).all() for values in io.read_paths(samples / name.split("/")[0]).fields.values())
    except hbf.InputError as error:
        assert str(samples) in str(error)
    finally:
        (samples / name).write_bytes(whole)
