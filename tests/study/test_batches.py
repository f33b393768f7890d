"""The way that an accelerator takes through a study, on a CPU."""

import jax
import numpy as np
import pytest

from jaxhbf import study
from jaxhbf.numerics.factor import svd_after_qr
from jaxhbf.study.engine import batch, chunk
from jaxhbf.study.job.build import build_job
from jaxhbf.study.job.memory import working_bytes
from jaxhbf.study.job.setup import Setup
from tests import plain

SIZES = {"antennas": 8, "subcarriers": 4, "rf_chains": 2, "trials": 3}


def batches_with_memory(monkeypatch, memory):
    """Pretend that there is an accelerator. Gives the list to which each batch adds its size."""
    sizes = []

    def counted(runners, *rest):
        sizes.append(len(runners))
        return batch.run_batch(runners, *rest)

    monkeypatch.setattr(batch, "device_bytes", lambda: memory)
    monkeypatch.setattr(chunk, "run_batch", counted)
    return sizes


@pytest.mark.parametrize(
    "keys",
    [
        {"schemes": [{"architecture": "digital", "method": "svd"}], "snr": [0, 10]},
        pytest.param(
            {
                "schemes": [{"architecture": "phase", "method": "eigen"}],
                "bandwidth": ["1 GHz", "30 GHz"],
                "pilots": 8,
                "estimator": "least-squares",
                "phase_error": 5,
                "metric": ["bound", "nmse"],
            },
            marks=pytest.mark.slow,
        ),
        pytest.param(
            {"schemes": [{"architecture": "switch"}], "users": 2, "snr": [0, 10], "objective": "max-min"},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_batches_give_the_results_of_single_trials(keys, monkeypatch):
    scenario = study.Scenario(**SIZES, **keys)
    single, sizes = study.run(scenario), batches_with_memory(monkeypatch, 10**9)
    together = study.run(scenario)
    assert sizes == [6] and (together["seconds"] > 0).all()
    for name in set(single.data_vars) - {"seconds", "estimator_seconds"}:
        np.testing.assert_allclose(together[name], single[name], rtol=1e-3, err_msg=name)


def test_the_memory_sets_the_size_and_a_file_is_read_in_batches(tmp_path, monkeypatch):
    np.save(file := tmp_path / "H.npy", H := plain.gaussian(0, 5, 4, 3, 6))
    channel = {"file": str(file), "axes": "trial,subcarrier,rx,tx"}
    scenario = study.Scenario(schemes=[{"architecture": "digital", "method": "svd"}], channel=channel, snr=0, streams=1)
    sizes = batches_with_memory(monkeypatch, 3 * working_bytes(build_job(Setup.of(scenario))))
    rates = study.run(scenario, workers=1).rate.values.ravel()
    assert sizes == [2, 2, 1]
    np.testing.assert_allclose(rates, np.log2(1 + np.linalg.svd(H)[1][..., 0] ** 2).mean(1), rtol=1e-4)


def test_a_users_own_function_gets_one_trial_at_a_time(monkeypatch):
    def fixed():
        return {"F_RF": np.eye(8, 2), "W_RF": np.eye(8, 2)}

    sizes = batches_with_memory(monkeypatch, 10**9)
    results = study.run(study.Scenario(schemes=[{"architecture": "switch", "method": fixed}], **SIZES), workers=1)
    assert not sizes and (results.rate > 0).all()


@pytest.mark.parametrize("shape", [(2, 40, 3), (2, 3, 40), (5, 4)])
def test_the_svd_through_a_qr_is_the_svd(shape):
    stack = plain.gaussian(0, *shape)
    left, values, right = map(np.asarray, jax.jit(svd_after_qr)(stack))
    np.testing.assert_allclose(values, np.linalg.svd(stack)[1], rtol=1e-4)
    np.testing.assert_allclose(left * values[..., None, :] @ right, stack, atol=1e-4)
    np.testing.assert_allclose(plain.hermitian(left) @ left - np.eye(min(shape[-2:])), 0, atol=1e-5)
