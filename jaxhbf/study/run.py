"""Running a study."""

import contextlib
import functools
import os
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

from jaxhbf.numerics import checks
from jaxhbf.study.engine import store
from jaxhbf.study.engine.chunk import run_chunk
from jaxhbf.study.engine.plan import make_plan, require_memory
from jaxhbf.study.engine.progress import note, progress_bar
from jaxhbf.study.engine.workers import open_workers
from jaxhbf.study.results.dataset import build_dataset
from jaxhbf.study.results.files import save_results
from jaxhbf.study.results.statistics import succeeded
from jaxhbf.study.scenario.doubts import doubts, shrinking
from jaxhbf.study.scenario.resolve import fixed_settings
from jaxhbf.study.scenario.settings import describe
from jaxhbf.study.scenario.source import load_source
from jaxhbf.study.scenario.tables import Scenario
from jaxhbf.study.scenario.toml_file import load_scenario


def run(
    scenario: Scenario | str | os.PathLike,
    out: str | os.PathLike | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Run a study, or what is left of it, and give every trial's result.

    Args:
        scenario: A `Scenario`, or a scenario file.
        out: A folder for the finished chunks and the results. With the same folder, a later call
            computes only what is missing. Without one nothing is written. `save_plots` adds the plots.
        workers: Threads on this machine; one per core by default.
        scheduler: The address of a Dask scheduler, to run on its cluster.
        progress: Show progress and notes on standard error.
    """
    checks.instance("scenario", scenario, Scenario | str | os.PathLike, "Scenario(**keys), or a file name")
    scenario = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
    folder, say = None if out is None else Path(out), note if progress else lambda _: None
    source = load_source(scenario.channel, double=scenario.double)
    plan = make_plan(scenario, source)
    with contextlib.ExitStack() as stack:
        pool = stack.enter_context(open_workers(workers, scheduler, say))
        for case in plan.curves:
            require_memory(case, pool.bytes_each)
        if folder is not None:
            stack.enter_context(store.claim(folder, store.identity(scenario, source)))
            for correction in plan.restore(folder):
                note(correction)
        if source.description:
            say(source.description)
        say(f"Settings: {describe(fixed_settings(scenario, source, plan.curves))}.")
        for doubt in doubts(scenario, source, plan.first_cases[0]):
            warnings.warn(doubt, stacklevel=2)
        chunks = plan.chunks()
        with progress_bar(sum(len(chunk[2]) for chunk in chunks), show=progress) as advance:

            def done(index: int, result: tuple[np.ndarray, np.ndarray]) -> None:
                (case, numbers, trials), (rates, statuses) = chunks[index], result
                if folder is not None:
                    store.save_chunk(
                        folder, case.identity, numbers=numbers, trials=trials, rates=rates, statuses=statuses
                    )
                for finished in zip(numbers, trials, rates, statuses, strict=True):
                    plan.record(case, *finished)
                advance(len(trials))

            tasks = [
                functools.partial(
                    run_chunk,
                    case,
                    numbers,
                    trials,
                    scenario.seed,
                    source.rows(scenario.seed, trials, case.users),
                )
                for case, numbers, trials in chunks
            ]
            pool.execute(tasks, source.arrays, done)
        results = build_dataset(scenario, source, plan)
        if folder is not None:
            for doubt in shrinking(folder, results):
                say(doubt)
            save_results(results, folder)
    if failed := int((~succeeded(results)).sum()):
        warnings.warn(
            f"{failed} designs failed, and the means leave them out: see `status` in the results.",
            stacklevel=2,
        )
    return results
