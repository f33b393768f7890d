"""A scenario's channels as NumPy arrays, for training in any framework."""

import os
from collections.abc import Iterator

import jax
import numpy as np
from jaxtyping import Complex

from jaxhbf.io.memory import memory_limit
from jaxhbf.methods.outside.arguments import dense_by_user
from jaxhbf.numerics import checks
from jaxhbf.numerics.errors import InputError
from jaxhbf.study.engine.outside.pool import Caller
from jaxhbf.study.engine.plan import trial_count
from jaxhbf.study.engine.progress import note
from jaxhbf.study.engine.steps import Drawn
from jaxhbf.study.engine.trial import draw_trial
from jaxhbf.study.engine.workers import open_workers
from jaxhbf.study.exporting import require_training_channels, scenario_or_suite, what_is_written
from jaxhbf.study.scenario.resolve import Resolved, Setup
from jaxhbf.study.scenario.tables import Scenario


def draw(setup: Setup, resolved: Resolved, trial: int, caller: Caller) -> Drawn:
    """One trial's channels."""
    (case, numbers, *_), seed = resolved, setup.scenario.seed
    row = setup.source.rows(seed, np.array([trial]), case.channel.users)[0]
    data = {name: values[row] for name, values in setup.source.arrays.items()}
    return draw_trial(case.channel, numbers, data, seed, trial, caller)


def _batches(setup: Setup, trials: int, batch: int) -> Iterator[np.ndarray]:
    resolved = setup.resolve(0, setup.scenario.points()[0])
    with open_workers(1, None, setup.scenario.timeout, note) as pool:
        for first in range(0, trials, batch):
            with jax.enable_x64(setup.scenario.double):
                some = range(first, min(first + batch, trials))
                matrices = np.stack([dense_by_user(draw(setup, resolved, one, pool.caller).true) for one in some])
            yield matrices


def channels(
    scenario: Scenario | str | os.PathLike,
    *,
    split: str | None = "train",
    batch: int = 64,
    trials: int | None = None,
    allow_code: bool = False,
) -> Iterator[Complex[np.ndarray, "trial subcarrier ..."]]:
    """Batches of H, each trial with the axes that your own method is given. The last batch may be shorter.

    Args:
        scenario: A `Scenario`, a scenario file, or a suite's name.
        split: "train" gives channels that no study or suite draws, whatever the seeds. "test" gives a model's study
            channels, or those of a file that are held out from training. `None` gives those that `run` would use.
        batch: The number of trials in each.
        trials: How many in all; the scenario's by default.
        allow_code: Run a channel model that a scenario file names.
    """
    scenario = scenario_or_suite(scenario, allow_code)
    scenario = scenario.updated(split=split, trials=trials or scenario.trials, pilots=None, pilot_snr=None)
    setup = Setup.of(what_is_written(scenario), scenario)
    if swept := setup.scenario.swept:
        raise InputError(f"The channels differ with {min(swept)}: give one value of it.")
    trials, batch = trial_count(setup.scenario, setup.source), checks.count("batch", batch)
    channel = setup.point(setup.scenario.points()[0]).channel
    entries = channel.shapes["subcarriers"] * channel.topology.rows * channel.topology.tx_antennas
    if (size := 32 * min(batch, trials) * entries) > memory_limit():
        raise InputError(
            f"A batch of these channels takes {size / 1e9:,.1f} GB: use a smaller batch or smaller arrays."
        )
    with open_workers(1, None, setup.scenario.timeout, note) as pool:
        require_training_channels(setup, pool.caller)
    return _batches(setup, trials, batch)
