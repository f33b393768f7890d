"""Running a study."""

import contextlib
import functools
import os
import shlex
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import xarray as xr

from jaxhbf.numerics.errors import InputError
from jaxhbf.study.engine import store
from jaxhbf.study.engine.chunk import Finished, TrialFailed, run_chunk
from jaxhbf.study.engine.plan import Curve, Plan, make_plan, require_memory
from jaxhbf.study.engine.progress import note, progress_bar
from jaxhbf.study.engine.workers import Workers, open_workers
from jaxhbf.study.plots.curves import remove_stale_plots
from jaxhbf.study.results.dataset import build_dataset
from jaxhbf.study.results.files import save_results, shrinking
from jaxhbf.study.results.statistics import succeeded
from jaxhbf.study.scenario.case import Case
from jaxhbf.study.scenario.doubts import doubts, remarks
from jaxhbf.study.scenario.resolve import Setup
from jaxhbf.study.scenario.settings import describe
from jaxhbf.study.scenario.tables import Scenario
from jaxhbf.study.scenario.toml_file import as_scenario


def _with_way_back(failure: TrialFailed, curve: Curve, folder: Path | None, setup: Setup) -> InputError:
    """The failure, and how to get its trial."""
    where = f" at {describe(curve.point)}" if curve.point else ""
    if folder is None or not isinstance(setup.scenario.model, str | None):
        at = f", at={curve.point!r}" if curve.point else ""
        way = f"study.show(scenario, {curve.scheme!r}, {failure.trial}{at}, channel_only=True)"
    else:
        words = ["jaxhbf", "show", os.path.join("." * str(folder).startswith("-"), folder), f"--scheme={curve.scheme}"]
        words += [
            "--trial",
            str(failure.trial),
            *(word for name, value in curve.point.items() for word in ("--at", f"{name}={value!r}")),
        ]
        words += ["--allow-code"] * bool(setup.source.model and setup.source.model.digest)
        way = shlex.join([*words, "--channel-only", "--out", f"trial-{failure.trial}.mat"])
    saved = "Finished work is saved, and the same command continues. " * (folder is not None)
    return InputError(f"{failure}\n{saved}To get that trial's channel{where}:\n  {way}")


def require_travel(cases: Iterable[Case], elsewhere: bool) -> None:
    """Refuse a function that must run in another process, and cannot get there."""
    for program in (program for case in cases for program in case.programs if elsewhere and not program.travels):
        raise InputError(f"{program.label} cannot be pickled for another process: put it in a file, and name that.")


def compute(
    setup: Setup, plan: Plan, pool: Workers, writer: store.ChunkWriter | None, advance: Callable[[int], None]
) -> None:
    """Do the plan's pending designs."""
    chunks, seed = plan.chunks(pool.threads), setup.scenario.seed

    def done(index: int, result: tuple[Finished, TrialFailed | None]) -> None:
        (case, numbers, _), (finished, failure) = chunks[index], result
        if writer is not None:
            writer.add(case, finished)
        plan.record(case, finished)
        if failure is not None:
            curve = plan.curves[case][tuple(numbers[len(finished.trials)].tolist())]
            raise _with_way_back(failure, curve, writer and writer.folder, setup) from failure.__cause__
        advance(len(finished.trials))

    tasks = [
        functools.partial(
            run_chunk, case, numbers, trials, seed, setup.source.rows(seed, trials, case.users), pool.caller
        )
        for case, numbers, trials in chunks
    ]
    pool.execute(tasks, setup.source.arrays, done)


def run(
    scenario: Scenario | str | os.PathLike,
    out: str | os.PathLike | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    allow_code: bool = False,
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
    """
    return run_setup(Setup.of(as_scenario(scenario, allow_code)), out, workers, scheduler, progress)


def run_setup(
    setup: Setup,
    out: str | os.PathLike | None,
    workers: int | None,
    scheduler: str | None,
    progress: bool,
    known: Callable[[Plan], None] | None = None,
) -> xr.Dataset:
    """`run`. `known` enters results that need no computing into the plan."""
    scenario, plan = setup.scenario, make_plan(setup)
    folder, say = None if out is None else Path(out), note if progress else lambda _: None
    warned = list(doubts(setup, plan.first_cases))
    if scenario.power_budget is not None or scenario.min_rate is not None:
        warned.append("power_budget and min_rate have no effect here: they are for `jaxhbf choose`.")
    require_travel(plan.curves, scheduler is not None or bool(scenario.timeout))
    with contextlib.ExitStack() as stack:
        pool = stack.enter_context(open_workers(workers, scheduler, scenario.timeout, say))
        for case in plan.curves:
            require_memory(case, pool.bytes_each)
        writer = None if folder is None else stack.enter_context(store.claim(folder, setup))
        for correction in [] if folder is None else plan.restore(folder):
            note(correction)
        if known is not None:
            known(plan)
        for remark in remarks(setup, plan.curves):
            say(remark)
        for doubt in warned:
            warnings.warn(doubt, stacklevel=3)
        with progress_bar(plan.pending, show=progress) as advance:
            compute(setup, plan, pool, writer, advance)
        results = build_dataset(setup, plan)
        if writer is not None:
            writer.flush()
            if doubt := shrinking(writer.folder, results):
                say(doubt)
            save_results(results, writer.folder)
            remove_stale_plots(results, writer.folder)
    if failed := int((~succeeded(results)).sum()):
        warnings.warn(
            f"{failed} designs failed, and the means leave them out: see `status` in the results.", stacklevel=3
        )
    if "moved" in results:
        count, most = np.count_nonzero(results["moved"]), float(results["moved"].max())
        warnings.warn(
            f"{count} designs were projected, which moved them by up to {most:.2%} of their norm.", stacklevel=3
        )
    return results
