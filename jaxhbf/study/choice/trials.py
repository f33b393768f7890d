"""The race's trials and the fresh ones, computed by the study engine."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jaxhbf.hardware.beamformer import Status
from jaxhbf.numerics.errors import InputError
from jaxhbf.study.choice.race import LEAST_TRIALS
from jaxhbf.study.choice.space import Candidate
from jaxhbf.study.engine.plan import Curve, Plan
from jaxhbf.study.engine.progress import note, progress_bar
from jaxhbf.study.engine.store import ChunkWriter
from jaxhbf.study.engine.trial import ALWAYS
from jaxhbf.study.engine.workers import Workers
from jaxhbf.study.job.memory import require_memory
from jaxhbf.study.job.metrics import key_of
from jaxhbf.study.job.setup import Setup
from jaxhbf.study.running import compute
from jaxhbf.study.scenario.scenario import MOST_TRIALS
from jaxhbf.study.scenario.settings import SETTINGS

DEFAULT_TRIALS = 64


class Split(NamedTuple):
    """The numbers of the trials to race on and to measure on, all below `total`."""

    race: np.ndarray
    fresh: np.ndarray
    total: int


def split_trials(setup: Setup) -> Split:
    """The fresh trials are those that `run` takes, but a channel file is split at random, as it may be in order."""
    scenario, ensemble = setup.scenario, setup.ensemble
    limited = math.isfinite(ensemble.most_trials(scenario))
    most = (ensemble.size if limited else MOST_TRIALS) // 2
    if most < LEAST_TRIALS:
        raise InputError(
            f"{scenario.channel.file} has too few channels ({ensemble.size}). Choosing takes at least "
            f"{2 * LEAST_TRIALS}: half to race on, and half to measure the winners. `jaxhbf run` compares on fewer."
        )
    trials = scenario.trials or min(most, DEFAULT_TRIALS)
    if not LEAST_TRIALS <= trials <= most:
        held = f", and {scenario.channel.file} has {ensemble.size} channels" if limited else ""
        allowed = f"{LEAST_TRIALS} to {most}" if most > LEAST_TRIALS else most
        raise InputError(
            f"Choosing takes {trials} trials to race on and as many fresh ones{held}: ask for {allowed} trials."
        )
    if ensemble.fixes_arrays:
        order = np.random.default_rng(scenario.seed).permutation(ensemble.size)
        return Split(order[::-1][:trials], order[:trials], ensemble.size)
    return Split(np.arange(trials, 2 * trials), np.arange(trials), 2 * trials)


@dataclass
class Simulator:
    """Gives candidates' values of the measure that they are `ranked_by`. It computes none twice, nor one that is saved.

    `used` counts the designs asked for, `computed` those that were not stored, and `failed` those that count as 0.
    In a downlink, `worst_rates` has each candidate's least served user's rate in each trial, or NaN.
    """

    setup: Setup
    candidates: Sequence[Candidate]
    total: int
    pool: Workers
    writer: ChunkWriter | None
    progress: bool
    ranked_by: str
    known: dict[int, np.ndarray] = field(default_factory=dict)
    worst_rates: dict[int, np.ndarray] = field(default_factory=dict)
    used: int = 0
    computed: int = 0
    failed: int = 0

    def _curve(self, plan: Plan, candidate: Candidate, trials: np.ndarray) -> Curve:
        require_memory(candidate.job, self.pool.bytes_each)
        scenario = self.setup.scenario
        where = {name: candidate.point[name] for name in scenario.swept if SETTINGS[name].shapes_channel}
        needed = {
            key_of(metric) for metric in candidate.job.metrics if self.ranked_by in getattr(metric, "quantities", ())
        }
        return plan.add(scenario.schemes[candidate.scheme].name, where, candidate.job, trials, needed)

    def rates(self, order: np.ndarray, counts: dict[int, int]) -> dict[int, np.ndarray]:
        """Each candidate's rates in the first so many trials of `order`."""
        plan, missing = Plan(self.total), {}
        for one, count in counts.items():
            known = self.known.setdefault(one, np.full(self.total, np.nan))
            trials = order[:count][np.isnan(known[order[:count]])]
            missing[one] = trials, self._curve(plan, self.candidates[one], trials)
        for correction in [] if self.writer is None else plan.restore(self.writer):
            note(correction)
        if pending := plan.pending:
            with progress_bar(pending, show=self.progress) as advance:
                compute(self.setup, plan, self.pool, self.writer, advance)
        self.computed += pending
        for one, (trials, curve) in missing.items():
            if not len(trials):
                continue
            values = curve.named([ALWAYS, *map(key_of, self.candidates[one].job.metrics)])
            usable = values["status"][trials] <= Status.STEP_LIMIT
            self.known[one][trials] = np.where(usable, values[self.ranked_by][trials], 0)
            if "worst_rate" in values:
                self.worst_rates.setdefault(one, np.full(self.total, np.nan))[trials] = values["worst_rate"][trials]
            self.used, self.failed = self.used + len(trials), self.failed + int((~usable).sum())
        return {one: self.known[one][order[:count]] for one, count in counts.items()}
