"""Layouts and containers beyond one plain array, and formats that are named and not read."""

import shutil
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

from jaxhbf import InputError, io
from tests.command import jaxhbf
from tests.plain import DATA, gaussian

H = gaussian(0, 3, 2, 5)  # (trial, rx, tx)
AXES = "trial,rx,tx"


@pytest.mark.parametrize(
    ("real", "imaginary"),
    [("H_r", "H_i"), ("Hreal", "Himag"), ("H_re", "H_im"), ("realH", "imagH"), ("H_I", "H_Q"), ("A", "B")],
)
def test_twins(tmp_path, real, imaginary):
    scipy.io.savemat(file := tmp_path / "h.mat", {real: H.real, imaginary: H.imag, "noise": H})
    np.testing.assert_array_equal(io.read_channel(file, AXES, variable=real, imaginary=imaginary).matrices[:, 0], H)
    for read, other in ((real, imaginary), (imaginary, real)):
        with pytest.warns(UserWarning, match=other):
            io.read_channel(file, AXES, variable=read)
    for wrong in (real, "noise"):
        with pytest.raises(InputError, match="two real arrays"):
            io.read_channel(file, AXES, variable=real, imaginary=wrong)


def test_twins_in_two_files_or_two_cells(tmp_path):
    cells = np.empty((2, 3), object)
    for trial, matrix in enumerate(H):
        cells[0, trial], cells[1, trial] = matrix.real, matrix.imag
    scipy.io.savemat(tmp_path / "h.mat", {"Hr": cells[0], "Hi": cells[1]})
    np.save(tmp_path / "h_real.npy", H.real)
    np.save(tmp_path / "h_imag.npy", H.imag)
    for file, axes, real, other in (
        ("h.mat", "rx,tx,trial", "Hr{:}", "Hi{:}"),
        ("h_real.npy", AXES, None, "h_imag.npy"),
    ):
        with pytest.warns(UserWarning, match=f"--imaginary {other[:2]}"):
            io.read_channel(tmp_path / file, axes, variable=real)
        found = io.read_channel(tmp_path / file, axes, variable=real, imaginary=other)
        np.testing.assert_array_equal(found.matrices[:, 0], H)


def test_trial_axes_flatten_in_c_order(tmp_path):
    data = gaussian(1, 2, 1, 4, 3, 5)
    np.save(tmp_path / "h.npy", data)
    found = io.read_channel(tmp_path / "h.npy", "trial,_,rx,trial,tx", gain="20 dB").matrices
    np.testing.assert_allclose(found[:, 0], [10 * data[a, 0, :, b] for a in range(2) for b in range(3)])
    with pytest.raises(InputError, match="axis 4 has length 3"):
        io.read_channel(tmp_path / "h.npy", "trial,_,rx,_,tx")


@given(st.permutations("nlrt"), st.booleans())
def test_a_matrix_per_path(tmp_path_factory, order, per_antenna):
    gains, order = gaussian(2, 3, 3, 2, 4), "".join(order)
    delays = 1e-7 * abs(gaussian(3, 3, 3, *((2, 4) if per_antenna else (1, 1))))
    offsets = np.array([-2e6, -1e6, 0, 1e6, 2e6])
    expected = (gains[:, None] * np.exp(-2j * np.pi * offsets[:, None, None, None] * delays[:, None])).sum(2)
    stored = {name: np.einsum(f"nlrt->{order}", array) for name, array in (("a", gains), ("tau", delays))}
    np.savez(file := tmp_path_factory.getbasetemp() / "taps.npz", a=stored["a"], tau=stored["tau"].squeeze())
    axes = [{"n": "trial", "l": "path", "r": "rx", "t": "tx"}[letter] for letter in order]
    found = io.read_channel(file, axes, variable="a", path_delays="tau", bandwidth="5 MHz", subcarriers=5)
    np.testing.assert_allclose(found.matrices, expected, atol=1e-12)


def test_sionnas_impulse_response(tmp_path):
    gains, delays = gaussian(4, 2, 1, 3, 1, 4, 5, 6), np.linspace(0, 1e-7, 10).reshape(2, 1, 1, 5)
    gains[..., 4, :], delays[..., 4] = 0, -1

    def read(delays):
        np.savez(tmp_path / "cir.npz", a=gains, tau=delays)
        options = {"variable": "a", "path_delays": "tau", "bandwidth": 2e7, "subcarriers": 2}
        return io.read_channel(tmp_path / "cir.npz", "trial,_,rx,_,tx,path,trial", **options).matrices

    np.testing.assert_allclose(read(delays)[8, 1], gains[1, 0, :, 0, :, :, 2] @ np.exp(-1e7j * np.pi * delays[1, 0, 0]))
    for wrong, message in ((delays * 1e9, "in seconds"), (delays.T, "in that order"), (delays + 0j, "complex")):
        with pytest.raises(InputError, match=message):
            read(wrong)


def test_plain_hdf5(tmp_path):
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file["train/H"], file["note"] = H, "text"
        file["test/H"] = np.rec.fromarrays([H.real, H.imag], names="Re,Im")
    for name in ("train/H", "/test/H"):
        np.testing.assert_array_equal(io.read_channel(tmp_path / "h.h5", AXES, variable=name).matrices[:, 0], H)


def test_a_folder(tmp_path):
    for number, matrix in zip((1, 2, 10), H * [[[1]], [[0]], [[1]]], strict=True):
        scipy.io.savemat(tmp_path / f"drop{number}.mat", {"H": matrix})
    for other in ("._drop1.mat", "params.json", "notes.txt"):
        (tmp_path / other).write_text("{}")
    found = io.read_channel(tmp_path, "rx,tx")
    np.testing.assert_array_equal(found.matrices[:, 0], [H[0], 0 * H[1], H[2]])
    assert found.has_trials and "1 of its 3 trials" in found.description
    np.save(tmp_path / "estimate1.npy", H[0])
    with pytest.warns(UserWarning, match="estimate1.npy"):
        io.read_channel(tmp_path, "rx,tx")
    np.save(tmp_path / "estimate1.npy", H[0].T)
    with pytest.raises(InputError, match="must be alike"):
        io.read_channel(tmp_path, "rx,tx")


def test_a_sparse_logical(tmp_path):
    arrays = {"S": scipy.sparse.eye(3, dtype=bool).tocsc(), "H": H[0], "mask": np.eye(3, dtype=bool)}
    scipy.io.savemat(tmp_path / "s.mat", arrays)
    assert io.read_channel(tmp_path / "s.mat", "rx,tx", variable="mask").matrices.sum() == 3
    for file in (tmp_path / "s.mat", DATA / "octave/sparse.mat"):
        assert io.read_channel(file, "rx,tx", variable="H").matrices.imag.all()
        with pytest.raises(InputError, match=r"full\(S\)"):
            io.read_channel(file, "rx,tx", variable="S")


def torch_file(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("H/data.pkl", b"\x80\x02")


def raymobtime(path):
    with h5py.File(path, "w") as file:
        file["allEpisodeData"] = np.ones((2, 3, 4, 7))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("v4.mat", None, "version 4"),
        ("zip.mat", None, "gzip"),
        ("ascii.mat", None, "save -ascii"),
        ("hdf5.mat", None, "Octave's own"),
        ("h.txt", " 1.0e+00 2.0e+00\n", "save -ascii"),
        ("city/study/x.paths.t001_01.r002.p2m", "# Receiver Set", "Wireless InSite"),
        ("O1/O1_60.3.CIR.mat", "MATLAB", "DeepMIMO 2"),
        ("out.json", '{"TX":0,"RX":1,"PAA_TX":0,"Delay":[[1e-8]]}', "NIST Q-D"),
        ("H.pt", torch_file, "torch.load"),
        ("episode.hdf5", raymobtime, "Raymobtime"),
        ("scene/scene_0/power_t001_tx000_r000.npz", "PK", "moving DeepMIMO scene"),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, monkeypatch, name, content, message):
    monkeypatch.chdir(tmp_path)
    (file := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    if content is None:
        shutil.copy(DATA / "octave" / name, file)
    else:
        content(file) if callable(content) else file.write_text(content)
    for command in (["inspect"], ["design", "--axes", "rx,tx"], ["run", "--channel"]):
        ended = jaxhbf(*command, name.split("/")[0])
        assert ended.status == 2 and message in ended.err
