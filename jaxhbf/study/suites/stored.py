"""A suite's stored rates, and the check that they are for the channels that this installation makes."""

import json

import jax
import numpy as np
import xarray as xr
from jaxtyping import Float
from packaging.version import Version

from jaxhbf.hardware.ideal import Ideal
from jaxhbf.metrics.bound import rate_bound
from jaxhbf.study.engine.outside.pool import Caller
from jaxhbf.study.engine.plan import Plan
from jaxhbf.study.engine.steps import snr_of
from jaxhbf.study.engine.trial import ALWAYS, draw_trial
from jaxhbf.study.scenario.corrections import corrections_of
from jaxhbf.study.scenario.questions.metrics import key_of
from jaxhbf.study.scenario.resolve import Setup

TOLERANCE = 1e-3
"""Of a fingerprint's size. Processors round differently, so a hash would not do."""


def _chirp(length: int, pace: float) -> np.ndarray:
    """Unit weights that look in all directions at once, and need no random generator."""
    return np.exp(2j * np.pi * pace * np.arange(1, length + 1) ** 2) / length**0.5


def fingerprints(setup: Setup, trials: int) -> Float[np.ndarray, "trial 4"]:
    """For each trial, the real and imaginary parts of two fixed weighted sums over all entries of its channel."""
    case, numbers, *_ = setup.resolve(0, setup.scenario.points()[0])
    sums = np.zeros((trials, 2), complex)
    for trial in range(trials):
        with jax.enable_x64(case.channel.double):
            channel = draw_trial(case.channel, numbers, {}, setup.scenario.seed, trial, Caller(None, alone=True)).true
        for index, pace in enumerate((2**0.5, 3**0.5)):
            subcarriers, rows, antennas = (_chirp(size, pace * (axis + 1)) for axis, size in enumerate(channel.shape))
            heard = np.asarray(channel.right) @ antennas[:, None]
            heard = heard if channel.left is None else np.asarray(channel.left) @ heard
            sums[trial, index] = subcarriers @ heard[..., 0] @ rows
    return sums.view(float)


def bounds(setup: Setup, stored: xr.Dataset | None, trials: int) -> xr.DataArray:
    """Each trial's `rate_bound`, for flat hardware and for any. Those that are `stored` are not computed again."""
    if stored is not None and "ceiling" in stored:
        return stored["ceiling"].isel(trial=slice(trials)).reset_coords(drop=True).astype(float)
    case, numbers, *_ = setup.resolve(0, setup.scenario.points()[0])
    kinds, found = {"flat": Ideal(case.architecture.rf_chains), "any": case.architecture}, []
    for trial in range(trials):
        channel = draw_trial(case.channel, numbers, {}, setup.scenario.seed, trial, Caller(None, alone=True)).true
        found.append(
            [rate_bound(channel, one, snr=snr_of(case, numbers), streams=case.streams) for one in kinds.values()]
        )
    return xr.DataArray(np.array(found, float), {"trial": np.arange(trials), "network": list(kinds)})


def same_channels(stored: xr.Dataset, found: Float[np.ndarray, "trial 4"]) -> bool:
    """Whether each of these trials has the channel that the stored rates are for."""
    expected = stored["fingerprint"].values
    return bool(np.abs(found - expected[: len(found)]).max() <= TOLERANCE * np.mean(expected**2) ** 0.5)


def release_of(results: xr.Dataset) -> str:
    """The release of jaxhbf that computed them."""
    return json.loads(results.attrs["versions"])["jaxhbf"]


def enter_stored(stored: xr.Dataset, names: list[str], yours: list[str], plan: Plan) -> None:
    """Give the plan these schemes' stored values, unless a method has been corrected since, or is asked for."""
    release, cells = Version(release_of(stored)), dict(zip(names, plan.cells, strict=True))
    for name, (curve, resolved) in cells.items():
        corrected = any(release < Version(one.release) for one in corrections_of(resolved.case) if not one.only_time)
        fresh = corrected or any(curve is cells[own][0] for own in yours)
        if name in stored["scheme"] and not (fresh or resolved.case.code):
            found = stored.sel(scheme=name).isel(trial=slice(plan.trials))
            untimed = np.zeros(plan.trials)
            values = {(ALWAYS, "seconds"): untimed} | {(ALWAYS, one): found[one].values for one in ("rate", "status")}
            for metric in resolved.case.metrics:
                values |= {(key_of(metric), one): found[one].values for one in metric.quantities if one in found}
            for trial in range(plan.trials):
                curve.enter(trial, values, trial)
