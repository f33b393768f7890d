import pickle

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxhbf import InputError, io
from jaxhbf.io.variables import list_variables
from tests.plain import gaussian, outside_file

H = gaussian(0, 3, 5, 2)  # (rx, tx, subcarrier)
AXES = "rx,tx,subcarrier"


def save_73(path, nested=False):
    """As MATLAB writes version 7.3: axes reversed, complex numbers as a compound, cells as references."""
    with h5py.File(path, "w", userblock_size=512) as file:
        data = np.empty(H.T.shape, [("real", "f8"), ("imag", "f8")])
        data["real"], data["imag"] = H.T.real, H.T.imag
        array = file.create_dataset("#refs#/a" if nested else "H", data=data)
        array.attrs["MATLAB_class"] = np.bytes_("double")
        if nested:
            cell = file.create_dataset("s/H", data=[[array.ref]], dtype=h5py.ref_dtype)
            cell.attrs["MATLAB_class"] = np.bytes_("cell")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def in_cell(array):
    cell = np.empty(1, object)
    cell[0] = array
    return cell


WRITERS = {
    "plain.mat": lambda path: scipy.io.savemat(path, {"H": H, "K": np.uint8(2), "note": "text"}),
    "packed.mat": lambda path: scipy.io.savemat(path, {"s": {"H": in_cell(H), "fc": 3e11}}, do_compression=True),
    "hdf.mat": save_73,
    "nested_hdf.mat": lambda path: save_73(path, nested=True),
    "array.npy": lambda path: np.save(path, np.asfortranarray(H)),
    "archive.npz": lambda path: np.savez_compressed(path, H=H, snr=20),
}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("channels")
    for name, write in WRITERS.items():
        write(folder / name)
    return folder


@pytest.mark.parametrize("name", WRITERS)
def test_every_container_gives_the_same_channel(files, name):
    np.testing.assert_array_equal(io.read_channel(files / name, AXES).matrices[0], H.transpose(2, 0, 1))


def test_cells_and_structs_are_named_as_in_matlab(files):
    for name in ("packed.mat", "nested_hdf.mat"):
        assert io.read_channel(files / name, AXES, variable="s.H{1}").matrices.shape == (1, 2, 3, 5)


@given(st.permutations(["trial", "subcarrier", "user", "tx", "reim"]))
def test_any_order_of_axes(files, order):
    channel = 1e-11 * gaussian(1, 4, 2, 3, 5)
    stored = np.stack([channel.real, -channel.imag], -1).astype(np.float32)
    np.save(
        files / "any.npy",
        stored.transpose([["trial", "subcarrier", "user", "tx", "reim"].index(axis) for axis in order]),
    )
    found = io.read_channel(files / "any.npy", " , ".join(order).upper(), conjugate=True, normalize=True)
    assert found.downlink and found.has_trials
    np.testing.assert_allclose(
        found.matrices, channel / np.sqrt((abs(channel) ** 2).mean((1, 2, 3), keepdims=True)), atol=1e-6
    )


def test_matlab_drops_trailing_axes(files):
    assert io.read_channel(files / "plain.mat", AXES + ",trial").matrices.shape == (1, 2, 3, 5)


@settings(max_examples=150)
@given(
    st.sampled_from(["packed.mat", "array.npy", "archive.npz"]),
    st.floats(0, 1),
    st.one_of(st.none(), st.integers(0, 255)),
)
def test_a_cut_or_mangled_file_gives_a_channel_or_a_clear_error(files, name, where, byte):
    data = bytearray((files / name).read_bytes())
    place = int(where * (len(data) - 1))
    data[place:] = b"" if byte is None else bytes([byte]) + data[place + 1 :]
    (files / "mangled").write_bytes(data)
    try:
        assert np.isfinite(io.read_channel(files / "mangled", AXES).matrices).all()
    except InputError as error:
        assert "mangled" in str(error)


def huge_header(path):
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<c16", "fortran_order": False, "shape": (2**15,) * 3})


@pytest.mark.parametrize(
    ("write", "axes", "message"),
    [
        (lambda path: None, AXES, "does not exist"),
        (lambda path: path.write_bytes(b""), AXES, "is empty"),
        (lambda path: (save_73(path), path.write_bytes(path.read_bytes()[:900])), AXES, "cut off"),
        (lambda path: path.write_text("# Created by Octave 7.3\n"), AXES, "save -v7"),
        (lambda path: path.write_bytes(pickle.dumps(H)), AXES, "pickle"),
        (lambda path: np.save(path, in_cell(H)), AXES, "pickled"),
        (lambda path: scipy.io.savemat(path, {"H": scipy.sparse.eye(3), "pos": H}), AXES, "several"),
        (lambda path: scipy.io.savemat(path, {"H": scipy.sparse.eye(3)}), AXES, r"full\(H\)"),
        (huge_header, AXES, "the limit is"),
        (lambda path: np.save(path, H * np.nan), AXES, "30 NaN"),
        (lambda path: np.save(path, H * 0), AXES, "all zeros"),
        (lambda path: scipy.io.savemat(path, {"A": H, "B": H}), AXES, r"--variable: A \(3 x 5 x 2\), B"),
        (lambda path: np.save(path, H), None, "--axes"),
        (lambda path: np.save(path, H), "rx,tx", "has 3 axes"),
        (lambda path: np.save(path, H), "rx,tx,tx", "twice"),
        (lambda path: np.save(path, H), "rx,tx,angle", "no axis 'angle'"),
        (lambda path: np.save(path, H), "rx,trial,subcarrier", "must include tx"),
        (lambda path: np.save(path, H), "rx,tx,reim", "already complex"),
    ],
)
def test_mistakes_are_named(tmp_path, write, axes, message):
    write(tmp_path / "bad.npy")
    with pytest.raises(InputError, match=message):
        io.read_channel(tmp_path / "bad.npy", axes)


def test_other_peoples_files():
    codebooks = list_variables(outside_file("real-files/v73-codebooks.mat"))
    assert [variable.shape for variable in codebooks] == [(5, 64, 96)] * 3
    assert np.iscomplexobj(codebooks[0].load())
    for cell, antennas in enumerate((16, 32, 64), 1):
        found = io.read_channel(outside_file("real-files/users-in-cells.mat"), "tx,user", variable=f"H_total{{{cell}}}")
        assert found.matrices.shape[-1] == antennas
    assert io.read_channel(outside_file("real-files/four-users-reim.npy"), "trial,reim,user,tx").matrices.shape == (
        1000,
        1,
        4,
        16,
    )


def test_cells_stack_along_a_last_axis(tmp_path):
    matrices, cells = gaussian(5, 11, 2, 3), np.empty(11, object)
    cells[:] = list(matrices)
    scipy.io.savemat(tmp_path / "cells.mat", {"H": cells})
    found = io.read_channel(tmp_path / "cells.mat", "user,tx,subcarrier", variable="H{:}")
    np.testing.assert_allclose(found.channel().dense(), matrices, rtol=1e-6)
    assert found.channel().downlink
    with pytest.raises(InputError, match="no trial 1"):
        found.channel(1)
    with pytest.raises(InputError, match=r"'H\{:\}' stacks"):
        io.read_channel(tmp_path / "cells.mat", "rx,tx")
    cells[4] = matrices[4].T
    scipy.io.savemat(tmp_path / "cells.mat", {"H": cells})
    with pytest.raises(InputError, match=r"H\{5\} is not one"):
        io.read_channel(tmp_path / "cells.mat", "rx,tx,subcarrier", variable="H{:}")
