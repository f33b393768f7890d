"""Users with arrays, and unlike ends, in channel and design files."""

import itertools
from pathlib import Path

import jax
import numpy as np
import pytest
import scipy.io

import jaxhbf as hbf
from jaxhbf import io, study
from jaxhbf.io import exports
from jaxhbf.io.matrices import from_matlab
from tests import plain

H = plain.gaussian(0, 5, 4, 2, 3, 6)
AXES = ("trial", "subcarrier", "user", "rx", "tx")


def sample(users=(2,), delays=(), digital=False):
    tx = hbf.Beamformer(
        plain.gaussian(1, 6, 4), plain.gaussian(2, 5, 4, 2 * (*users, 1)[0]), {"phases": jax.numpy.ones((6, 4))}
    )
    if digital:
        return hbf.Design(tx, hbf.Beamformer(None, plain.gaussian(3, *users, 5, 3, 2)))
    settings = {"phases": jax.numpy.asarray(plain.gaussian(5, *users, 3, 2).real)}
    return hbf.Design(
        tx, hbf.Beamformer(plain.gaussian(3, *users, *delays, 3, 2), plain.gaussian(4, *users, 5, 2, 2), settings)
    )


def assert_same(found, expected):
    jax.tree.map(
        lambda a, b: np.testing.assert_allclose(a, np.asarray(b), rtol=1e-6),
        (found.tx, found.rx),
        (expected.tx, expected.rx),
    )
    assert jax.tree.map(np.shape, found.rx) == jax.tree.map(np.shape, expected.rx)


def test_any_order_of_axes(tmp_path):
    for order in list(itertools.permutations(range(5)))[::7]:
        np.save(path := tmp_path / "H.npy", H.transpose(order))
        found = io.read_channel(path, [AXES[axis] for axis in order])
        np.testing.assert_array_equal(found.matrices, H.reshape(5, 4, 6, 6))
    assert found.users == found.channel(1).users == 2


def test_each_user_has_its_own_delays(tmp_path):
    delays = np.random.default_rng(0).uniform(0, 1e-9, (4, 2))
    np.savez(path := tmp_path / "paths.npz", a=H[0], tau=delays)
    found = io.read_channel(path, "path,user,rx,tx", variable="a", path_delays="tau", bandwidth=2e9, subcarriers=2)
    turns = np.exp(-2j * np.pi * np.array([-5e8, 5e8])[:, None, None] * delays)
    np.testing.assert_allclose(found.matrices[0], np.einsum("kpu,purt->kurt", turns, H[0]).reshape(2, 6, 6))


def test_an_export_reads_back(tmp_path):
    channels = [hbf.dense_channel(one) for one in H]
    arrays = exports.stacked([exports.trial_arrays(one, None) for one in channels])
    assert arrays["H"].shape == (2, 3, 6, 4, 5)
    scipy.io.savemat(path := tmp_path / "H.mat", arrays | exports.common_arrays(channels[0], {}))
    found = io.read_channel(path, exports.exported_settings(path, None, None).reading["axes"], variable="H")
    np.testing.assert_allclose(found.matrices, H.reshape(5, 4, 6, 6), atol=1e-6)


@pytest.mark.parametrize("trials", [0, 3])
@pytest.mark.parametrize(
    "kind", [{}, {"users": (1,)}, {"delays": (5,)}, {"digital": True}, {"users": (), "digital": True}]
)
def test_designs_read_back(tmp_path, kind, trials):
    design = sample(**kind)
    if trials:
        design = jax.tree.map(lambda leaf: np.stack([np.asarray(leaf) * trial for trial in range(trials)]), design)
    io.save_design(path := tmp_path / "design.mat", design, np.ones(trials or 1))
    assert_same(io.load_design(path).design, design)
    assert scipy.io.loadmat(path)["format_version"] == 2


def test_bare_matrices_have_the_users_last(tmp_path):
    design = sample(delays=(5,))
    io.save_design(path := tmp_path / "design.mat", design, 1.0)
    stored = {name: value for name, value in scipy.io.loadmat(path).items() if name[:2] in ("F_", "W_")}
    assert stored["W_RF"].shape == (3, 2, 5, 2)
    np.testing.assert_array_equal(from_matlab(stored, 2)["W_RF"], design.rx.analog)
    scipy.io.savemat(path, stored)
    np.testing.assert_allclose(io.load_design(path).design.rx.matrix, design.rx.matrix)


def test_version_2_opens_and_is_written_only_where_needed(tmp_path):
    assert_same(io.load_design(Path(__file__).parents[1] / "data/formats/design-2.mat").design, sample())
    io.save_design(path := tmp_path / "link.npz", sample(users=()), 1.0)
    assert np.load(path)["format_version"] == 1


@pytest.mark.slow
def test_the_plot_shows_the_first_user():
    figure = study.plot_design(hbf.dense_channel(plain.gaussian(0, 5, 2, 3, 6)), sample(), np.ones(5))
    assert "First user's phases" in [ax.get_title() for ax in figure.axes]
