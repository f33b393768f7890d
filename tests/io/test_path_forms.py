"""Tables and DeepMIMO scenarios as the field's tools write them."""

import json
import re
import shutil

import numpy as np
import pytest

import jaxhbf as hbf
from jaxhbf import io
from tests.plain import DATA

FIELD = DATA / "field"
TEXT = {name: (FIELD / f"{name}.csv").read_text() for name in ("clean", "nyusim", "padded", "units", "zenith")}
CLEAN = io.read_paths(FIELD / "clean.csv")
HEADER, *LINES = TEXT["clean"].splitlines()


def read(tmp_path, text, **options):
    (tmp_path / "table.csv").write_text(text)
    return io.read_paths(tmp_path / "table.csv", **options)


def entries(found):
    band, tx, rx = hbf.Band(28e9, 2e7, 2), hbf.upa(2, 4), hbf.upa(2, 2)
    return np.array([hbf.ray_channel(found[index], band, tx, rx).dense() for index in range(len(found))])


def assert_clean(found):
    for name, values in CLEAN.fields.items():
        np.testing.assert_allclose(found.fields[name], values, rtol=1e-7)


def with_column(title, value):
    return "\n".join([f"{title},{HEADER}", *(f"{value(row, line)},{line}" for row, line in enumerate(LINES))])


@pytest.mark.parametrize(
    "name",
    ["drop", "Snapshot", "sample_id", "RunID", "Simulation Run Number", "Realisation #", "time step", "Time (s)"],
)
def test_a_column_of_runs_separates_channels(tmp_path, name):
    assert_clean(found := read(tmp_path, TEXT["clean"].replace("receiver", name)))
    assert found.receivers.tolist() == [1, 2, 3]
    both = [f"{run},{receiver},{line[2:]}" for line in LINES for run, receiver in [divmod(int(line[0]) - 1, 2)]]
    assert_clean(read(tmp_path, "\n".join([f"{name},{HEADER}", *both])))
    assert read(tmp_path, with_column(name, lambda *_: 7)).receivers.tolist() == [1, 2, 3]


def test_doubtful_columns_are_warned_of_and_can_be_settled(tmp_path):
    unknown, counting = TEXT["clean"].replace("receiver", "Lauf"), with_column("sample", lambda row, _: row)
    for text, message, columns in ((unknown, "'lauf' was ignored", "Lauf"), (counting, "single path", "receiver")):
        with pytest.warns(UserWarning, match=message):
            read(tmp_path, text)
        assert_clean(read(tmp_path, text, group_by=columns))
    assert len(read(tmp_path, unknown, group_by="none")) == 1
    with pytest.warns(UserWarning, match="'path id' was ignored"):
        read(tmp_path, re.sub(r"(?m)^(\w[\w ]*),\w+,", r"\1,", with_column("path id", lambda row, _: row % 6)))
    assert_clean(read(tmp_path, with_column("cluster", lambda row, _: row // 2)))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (TEXT["nyusim"], {"traced_power": 30}),
        (TEXT["nyusim"].replace("\n", ",30\n").replace(",30", ",Tx Power (dBm)", 1), {}),
        (TEXT["nyusim"].replace("\n", ",9\n").replace(",9\n", ",Path Loss (dB)\n", 1), {"traced_power": "1 W"}),
        *(
            (TEXT["padded"].replace("NaN", mark), {"traced_power": "0 dBW"})
            for mark in ("nan", "", "0", "-999", "#N/A")
        ),
        (TEXT["units"], {}),
        (TEXT["units"].replace(",ns,dB", "-,[ns],(dB)").replace(",", ";").replace(".", ","), {}),
        (TEXT["zenith"], {"vertical": "zenith"}),
    ],
    ids=lambda value: str(value)[:20],
)
def test_other_forms_of_one_table(tmp_path, text, options):
    assert_clean(read(tmp_path, text, **options))


def test_a_damaged_label_makes_no_channel_in_silence(tmp_path):
    for mark in ("n/a", "#VALUE!", "Infinity"):
        with pytest.raises(hbf.InputError, match="line 2: the receiver is missing"):
            read(tmp_path, TEXT["clean"].replace("\n1,", f"\n{mark},", 1))
    with pytest.warns(UserWarning, match="'about 1' among the numbers"):
        read(tmp_path, TEXT["clean"].replace("\n1,", "\nabout 1,", 1))


def test_a_received_power_needs_its_reference(tmp_path):
    for name in ("nyusim", "padded"):
        with pytest.raises(hbf.InputError, match="--traced-power"):
            read(tmp_path, TEXT[name])
        found = read(tmp_path, TEXT[name], normalize=True, gain=20)
        np.testing.assert_allclose(np.linalg.norm(found.fields["gain"], axis=1), 10)
    with pytest.raises(hbf.InputError, match="leave out --traced-power"):
        read(tmp_path, TEXT["clean"], traced_power=30)


def test_padding_is_told_from_paths(tmp_path):
    assert read(tmp_path, TEXT["clean"] + "4" + ",NaN" * 7).without_paths == 1
    first = read(tmp_path, "delay (ns),power (dB),phase (deg),aod (deg),aoa (deg)\n0,0,0,0,0\n5,-60,1,2,3")
    np.testing.assert_allclose(abs(first.fields["gain"]), [[1, 1e-3]])
    with pytest.raises(hbf.InputError, match="'nan' in column 'power"):
        read(tmp_path, TEXT["clean"].replace("-94.88", "NaN"))


def scenario(tmp_path, tracer, **changes):
    folder = shutil.copytree(FIELD / "deepmimo-insite", tmp_path / "scenario")
    (folder / "params.json").write_text(json.dumps({"rt_params": {"frequency": 28e9, "raytracer_name": tracer}}))
    for field, change in changes.items():
        file = folder / f"{field}_t001_tx000_r000.npz"
        with np.load(file) as stored:
            values = stored[field]
        np.savez(file, **{field: change(values)})
    return folder


def assert_same_channel(found):
    np.testing.assert_allclose(entries(found), entries(CLEAN), atol=1e-3 * abs(entries(CLEAN)).max())


def test_each_ray_tracers_phase_gives_the_same_entries(tmp_path):
    for name in ("insite", "sionna"):
        assert_same_channel(io.read_paths(FIELD / f"deepmimo-{name}"))
    assert_same_channel(io.read_paths(scenario(tmp_path, "MATLAB Ray Tracing", phase=np.negative)))


def test_an_unknown_ray_tracer_is_not_guessed_in_silence(tmp_path):
    with pytest.warns(UserWarning, match="'Mine' is unknown"):
        io.read_paths(folder := scenario(tmp_path, "Mine", phase=np.negative))
    assert_same_channel(io.read_paths(folder, tracer="matlab"))


def test_aodt_angles(tmp_path):
    turned = {"aod_el": lambda zenith: 90 - zenith, "aoa_el": lambda zenith: zenith - 90, "aoa_az": lambda az: az - 180}
    with pytest.warns(UserWarning, match="AODT"):
        assert_same_channel(io.read_paths(scenario(tmp_path, "Aerial Omniverse Digital Twin", **turned)))
