"""Running a study."""

import contextlib
import functools
import os
import shlex
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from jaxhbf.metrics.series import History
from jaxhbf.numerics.errors import InputError
from jaxhbf.study.engine import store
from jaxhbf.study.engine.chunk import Chunk, Done, run_chunk
from jaxhbf.study.engine.origin import listed
from jaxhbf.study.engine.plan import Curve, Plan, about_times, discard_schemes, make_plan, reuse_note, schemes_named
from jaxhbf.study.engine.progress import note, progress_bar
from jaxhbf.study.engine.trial import Trial, TrialFailed
from jaxhbf.study.engine.workers import Workers, open_workers
from jaxhbf.study.job.job import Job
from jaxhbf.study.job.memory import require_memory
from jaxhbf.study.job.remarks import remarks
from jaxhbf.study.job.setup import Setup
from jaxhbf.study.job.warnings import study_warnings
from jaxhbf.study.own_code import reads
from jaxhbf.study.plots.figures import check_figures, remove_stale_plots
from jaxhbf.study.results.dataset import build_dataset, names_to_expect
from jaxhbf.study.results.files import earlier_results, save_results, shrinking
from jaxhbf.study.results.notes import history_warning, sensing_warnings
from jaxhbf.study.results.statistics import succeeded
from jaxhbf.study.scenario.scenario import Scenario
from jaxhbf.study.scenario.settings import describe
from jaxhbf.study.scenario.toml_file import as_scenario

Keep = Callable[[int, Trial], None]
"""Is given each trial's number with its design, which a study otherwise forgets."""


def _with_way_back(failure: TrialFailed, curve: Curve, folder: Path | None, setup: Setup) -> InputError:
    """The failure, and how to get its trial."""
    where = f" at {describe(curve.point)}" if curve.point else ""
    if folder is None or not isinstance(setup.scenario.model, str | None):
        at = f", at={curve.point!r}" if curve.point else ""
        way = f"study.show(scenario, {curve.scheme!r}, {failure.trial}{at}, channel_only=True)"
    else:
        place = os.path.join(".", folder) if str(folder).startswith("-") else str(folder)
        words = ["jaxhbf", "show", place, f"--scheme={curve.scheme}", "--trial", str(failure.trial)]
        words += [word for name, value in curve.point.items() for word in ("--at", f"{name}={value!r}")]
        if setup.ensemble.model and setup.ensemble.model.digest:
            words.append("--allow-code")
        way = shlex.join([*words, "--channel-only", "--out", f"trial-{failure.trial}.mat"])
    saved = "Finished work is saved, and the same command continues. " if folder else ""
    return InputError(f"{failure}\n{saved}To get that trial's channel{where}:\n  {way}")


def require_travel(jobs: Iterable[Job], elsewhere: bool) -> None:
    """Refuse a function that must run in another process, and cannot get there."""
    for function in (one for job in jobs for one in job.functions if elsewhere and not one.travels):
        raise InputError(f"{function.label} cannot be pickled for another process: put it in a file, and name that.")


def compute(
    setup: Setup,
    plan: Plan,
    pool: Workers,
    writer: store.ChunkWriter | None,
    advance: Callable[[int], None],
    keep: Keep | None = None,
) -> None:
    """Do the plan's pending designs."""
    ensemble, seed = setup.ensemble, setup.scenario.seed
    used: set[tuple[str, str]] = set()
    chunks = [
        Chunk(
            jobs,
            trials,
            ensemble.rows(seed, trials, jobs[0].source.scene.users),
            ensemble.designs and [ensemble.designs[trial] for trial in trials],
            keep is not None,
        )
        for jobs, trials in plan.chunks(pool.threads)
    ]

    def done(index: int, result: Done) -> None:
        jobs, (finished, origin, failure, kept) = chunks[index].jobs, result
        used.update(origin.reads.items())
        if writer is not None:
            writer.add(jobs[0], finished, origin)
        plan.record(jobs[0], finished, origin)
        if keep is not None:
            for trial, found in zip(finished.trials.tolist(), kept, strict=True):
                keep(trial, found)
            if failure is not None:
                raise failure
        if failure is not None:
            curve = plan.curve_of(jobs[len(finished.trials)])
            raise _with_way_back(failure, curve, writer and writer.folder, setup) from failure.__cause__
        advance(len(finished.trials))

    pool.execute([functools.partial(run_chunk, chunk, seed, pool.caller) for chunk in chunks], ensemble.arrays, done)
    if files := [file for file, digest in used if reads.digest_of(file) not in (digest, reads.MISSING)]:
        warnings.warn(
            f"{listed(files)} changed after your code read it, so these results may be of an earlier version, or mix "
            "two. Run again; in Python, restart it first if your code keeps what it has read.",
            stacklevel=4,
        )


def run(
    scenario: Scenario | str | os.PathLike,
    out: str | os.PathLike | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    allow_code: bool = False,
    recompute_scheme: str | Sequence[str] = (),
) -> xr.Dataset:
    """Run a study, or what is left of it, and give every trial's result.

    Args:
        scenario: A `Scenario`, or a scenario file.
        out: A folder for the finished chunks and the results. With the same folder, a later call
            computes only what is missing. Without one nothing is written. `save_plots` adds the plots.
        workers: Threads on this machine; one per core by default.
        scheduler: The address of a Dask scheduler, to run on its cluster.
        progress: Show progress and notes on standard error.
        allow_code: Run the code that a scenario file names.
        recompute_scheme: The name of a scheme, or several, to design again. Its stored designs are deleted.

    Examples:
        >>> scenario = study.Scenario(schemes=[{"architecture": "digital"}], antennas=8, snr=[0, 10], trials=3)
        >>> study.run(scenario, progress=False).rate.dims
        ('scheme', 'trial', 'snr')
    """
    setup = Setup.of(as_scenario(scenario, allow_code))
    afresh = schemes_named(setup.scenario, recompute_scheme)
    return run_setup(setup, out, workers, scheduler, progress, afresh=afresh)


def run_setup(
    setup: Setup,
    out: str | os.PathLike | None,
    workers: int | None,
    scheduler: str | None,
    progress: bool,
    known: Callable[[Plan], None] | None = None,
    afresh: Sequence[int] = (),
    keep: Keep | None = None,
) -> xr.Dataset:
    """The one path from a scenario to its results.

    `known` enters results that need no computing into the plan, and `afresh` has the places of schemes to design again.
    """
    scenario, plan = setup.scenario, make_plan(setup)
    folder, say = None if out is None else Path(out), note if progress else lambda _: None
    names = [scheme.name for scheme in scenario.schemes]
    check_figures(scenario.figures or (), names, scenario.swept, names_to_expect(setup, plan))
    warned = list(study_warnings(setup, plan.first_jobs))
    if scenario.power_budget is not None or scenario.min_rate is not None:
        warned.append("power_budget and min_rate have no effect here: they are for `jaxhbf choose`.")
    require_travel(plan.jobs, scheduler is not None or bool(scenario.timeout))
    with contextlib.ExitStack() as stack:
        pool = stack.enter_context(open_workers(workers, scheduler, scenario.timeout, say))
        for job in plan.jobs:
            require_memory(job, pool.bytes_each)
        writer = None if folder is None else stack.enter_context(store.claim(folder, setup, pool.caller))
        needed = plan.pending
        if writer is not None:
            discard_schemes(plan, afresh, writer.folder)
            for correction in plan.restore(writer):
                note(correction)
        if known is not None:
            known(plan)
        if keep is None:
            say(reuse_note(needed - plan.pending, needed))
        for remark in remarks(setup, [curve.job for curve in plan.all_curves]):
            say(remark)
        for doubt in warned:
            warnings.warn(doubt, stacklevel=3)
        with progress_bar(plan.pending, show=progress) as advance:
            compute(setup, plan, pool, writer, advance, keep)
        results = build_dataset(setup, plan)
        if "seconds" in results:
            results["seconds"].attrs |= about_times(plan, setup.scenario)
        if writer is not None:
            writer.flush()
            if (before := earlier_results(writer.folder)) is not None:
                remove_stale_plots(before, results, writer.folder)
                if remark := shrinking(writer.folder, before, results):
                    say(remark)
            save_results(results, writer.folder)
    if failed := int((~succeeded(results)).sum()):
        warnings.warn(
            f"{failed} designs failed, and the means leave them out: see `status` in the results.", stacklevel=3
        )
    for missed in sensing_warnings(results):
        warnings.warn(missed, stacklevel=3)
    if History in map(type, plan.metrics.values()) and (lacking := history_warning(results)):
        warnings.warn(lacking, stacklevel=3)
    if "moved" in results:
        count, most = np.count_nonzero(results["moved"]), float(results["moved"].max())
        warnings.warn(
            f"{count} designs were projected, which moved them by up to {most:.2%} of their norm.", stacklevel=3
        )
    return results
