"""One scheme on the channels of a file: designing for them, or scoring designs that were made elsewhere."""

import functools
import math
import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import jax
import numpy as np
import psutil

from jaxhbf.channel.channel import Channel
from jaxhbf.hardware.architecture import Architecture
from jaxhbf.hardware.beamformer import Design, Status
from jaxhbf.hardware.digital import Digital
from jaxhbf.io.design_files import check_destination, refuse_to_overwrite, save_design, stored_settings
from jaxhbf.io.files import existing
from jaxhbf.io.matrices import by_trial, read_matrices
from jaxhbf.methods.design import refuse_too_large
from jaxhbf.methods.method import Method
from jaxhbf.methods.outside.matrices import Matrices
from jaxhbf.numerics.errors import InputError
from jaxhbf.study.engine.chunk import Trial, run_trial
from jaxhbf.study.engine.plan import require_memory
from jaxhbf.study.engine.progress import note, progress_bar
from jaxhbf.study.engine.workers import open_workers
from jaxhbf.study.plots.beams import plot_design
from jaxhbf.study.plots.files import check_plot_file, save_figure
from jaxhbf.study.results.dataset import conditions_of, measures_of
from jaxhbf.study.scenario.channel_source import ChannelSource
from jaxhbf.study.scenario.doubts import doubts, remarks
from jaxhbf.study.scenario.points import fixed_settings
from jaxhbf.study.scenario.resolve import Resolved, Setup
from jaxhbf.study.scenario.settings import SCHEME_SETTINGS, SETTINGS, describe
from jaxhbf.study.scenario.source import Source
from jaxhbf.study.scenario.tables import Scenario, part_name

File = str | os.PathLike


@dataclass(frozen=True)
class Designs:
    """What `design_file` or `score` found.

    Attributes:
        summary: What `--json` prints: `rate`, `rates`, `power` and so on.
        design: The beamformers. If the file has trials, they are the first axis of every array.
        channel: The first trial's.
    """

    summary: dict[str, Any]
    design: Design
    channel: Channel


def _rows(source: Source, receivers: Sequence[int] | None, users: int | None) -> np.ndarray:
    """Each trial's rows of the source. Imported receivers form downlinks in their order."""
    rows = np.arange(source.size)
    if source.receivers is None:
        if receivers:
            raise InputError("--receiver picks from imported paths, and this file holds arrays: leave it out.")
        return rows
    if receivers:
        places = {number: row for row, number in enumerate(source.receivers.tolist())}
        if missing := [number for number in receivers if number not in places]:
            raise InputError(
                f"--receiver {missing[0]} has no paths. Some that do: {', '.join(map(str, list(places)[:8]))}."
            )
        rows = np.array([places[number] for number in receivers])
    if users is None:
        return rows
    if len(rows) < users:
        raise InputError(f"--users {users} needs that many receivers: give --receiver for each.")
    if rest := len(rows) % users:
        note(f"The last {rest} receivers do not fill a downlink, and are left out.")
    return rows[: len(rows) - rest].reshape(-1, users)


def _all_trials(
    setup: Setup, resolved: Resolved, rows: np.ndarray, given: list[Matrices] | None, show: bool
) -> list[Trial]:
    """Only the first keeps its channel."""
    (case, numbers, *_), found = resolved, {}
    count = int(np.clip(psutil.virtual_memory().total // case.working_bytes, 1, min(len(rows), os.cpu_count() or 1)))
    with open_workers(count, None, setup.scenario.timeout, note) as pool, progress_bar(len(rows), show=show) as advance:

        def one(trial: int, arrays: dict[str, np.ndarray]) -> Trial:
            data = {name: values[rows[trial]] for name, values in arrays.items()}
            result = run_trial(
                case, numbers, data, setup.scenario.seed, trial, pool.caller, given[trial] if given else None
            )
            return result if trial == 0 else replace(result, channel=None)

        def done(trial: int, result: Trial) -> None:
            refuse_too_large(result.design)
            if result.design.status == Status.NOT_FINITE:
                raise InputError(
                    f"Trial {trial} (counting from 0) overflowed at this SNR and gain: add --normalize or --double, "
                    "or lower --snr."
                )
            found[trial] = result
            advance(1)

        require_memory(case, pool.bytes_each)
        pool.execute([functools.partial(one, trial) for trial in range(len(rows))], setup.source.arrays, done)
    return [found[trial] for trial in range(len(rows))]


def _summary(setup: Setup, resolved: Resolved, trials: list[Trial], rows: np.ndarray) -> dict[str, Any]:
    case, source, power = resolved.case, setup.source, sum(resolved.watts.values())
    rates, served = np.array([trial.rate for trial in trials]), source.served[rows.reshape(len(rows), -1)[:, 0]]
    summary = measures_of(float(rates.mean()), power or math.nan, resolved.bandwidth)
    summary |= dict(
        zip(("power", "tx_power", "rx_power"), (power, *resolved.ends) if power else [math.nan] * 3, strict=True)
    )
    summary: dict[str, Any] = {name: None if math.isnan(value) else value for name, value in summary.items()}
    summary |= {"blocked": int((~served).sum()), "served_rate": float(rates[served].mean())}
    if case.users:
        summary["user_rates"] = np.mean([np.asarray(trial.user_rates, float) for trial in trials], axis=0).tolist()
    summary |= {"architecture": part_name(case.architecture), "method": case.method.name, "streams": case.streams}
    status = Status(max(int(trial.design.status) for trial in trials)).name.lower()
    summary |= {"trials": len(rates), "rates": rates.tolist(), "status": status}
    if case.project:
        summary["moved"] = max(trial.moved for trial in trials)
    return summary | ({} if source.receivers is None else {"receivers": source.receivers[rows].tolist()})


def _sized(setup: Setup, stored: Matrices) -> Setup:
    """With the chains and the streams of these matrices, where the user has not set them."""
    (scheme,), parts, channel = setup.scenario.schemes, setup.parts[0], setup.channel_case(setup.scenario.points()[0])
    widths = {name: (*array.shape, 1, 1)[1] for name, array in stored.items()}
    streams = widths["F_BB"] // (channel.users_with_arrays or 1) if "F_BB" in widths else widths.get("W_BB")
    sizes = {"streams": streams, "rf_chains": widths.get("F_RF"), "rx_rf_chains": widths.get("W_RF")}
    for name, part in (
        ("rf_chains", parts.architecture),
        ("rx_rf_chains", parts.rx_architecture or parts.architecture),
    ):
        if part.kind is Digital and streams:
            sizes[name] = None
    settings = {name: size for name, size in sizes.items() if size} | scheme.settings
    scenario = setup.scenario.model_copy(update={"schemes": (scheme.model_copy(update={"settings": settings}),)})
    return setup._replace(scenario=scenario)


def _on_file(
    file: File,
    scheme: dict[str, Any],
    keys: dict[str, Any],
    designs: File | None,
    *,
    out: File | None,
    plot: File | None,
    receivers: Sequence[int] | None,
    progress: bool,
) -> Designs:
    say, out, plot = note if progress else lambda _: None, Path(out) if out else None, Path(plot) if plot else None
    if out:
        check_destination(out)
    check_plot_file(plot)
    reading = {name: keys.pop(name) for name in ChannelSource.model_fields if name in keys} | {"file": file}
    for name, value in keys.items():
        if name != "weights" and isinstance(value, list | tuple) and len(value) > 1:
            raise InputError(f"{name} is given more than once. To sweep it, use: jaxhbf run --channel {file}")
    scheme |= {name: np.ravel(keys.pop(name)).tolist()[0] for name in SCHEME_SETTINGS if keys.get(name) is not None}
    setup = Setup.of(Scenario(schemes=[scheme], channel=reading, **keys))
    scenario, source = setup.scenario, setup.source
    if len(scenario.schemes) > 1 or scenario.swept or scenario.trials:
        raise InputError(
            f"This takes one value of each setting, and all the trials. For more: jaxhbf run --channel {file}"
        )
    stored = None if designs is None else read_matrices(designs)
    if stored is not None:
        setup = _sized(setup, stored)
        if missing := [f"{end}_BB" for end in "FW" if f"{end}_RF" in stored and f"{end}_BB" not in stored]:
            say(f"{designs} has no {' or '.join(missing)}, so the best for its analog matrices is used.")
    resolved = setup.resolve(0, scenario.points()[0])
    case, fixed = resolved.case, fixed_settings(scenario, source, [resolved.case])
    for remark in remarks(setup, [case]):
        say(remark)
    for doubt in doubts(setup, [case]):
        warnings.warn(doubt, stacklevel=3)
    if designs is not None:
        made_for, now = stored_settings(designs), conditions_of(setup, case, fixed)["settings"]
        shared = [name for name in made_for if name in SETTINGS and name not in SCHEME_SETTINGS]
        if changed := {name: made_for[name] for name in shared if now.get(name) != made_for[name]}:
            say(f"{designs} was made for other settings than these: {describe(changed)}.")
    rows = _rows(source, receivers, case.users)
    if out:
        refuse_to_overwrite(out, [Path(file), scenario.channel.estimate], designs=True)
    sizes = (case.channel.shapes["subcarriers"], len(rows), case.channel.users_with_arrays)
    trials = _all_trials(
        setup, resolved, rows, by_trial(designs, stored, *sizes) if designs and stored else None, progress
    )
    summary, first = _summary(setup, resolved, trials, rows), trials[0]
    if moved := [trial.moved for trial in trials if trial.moved]:
        warnings.warn(
            f"{len(moved)} designs were projected, which moved them by up to {max(moved):.2%} of their norm.",
            stacklevel=3,
        )
    design = first.design
    if len(rows) > 1 or source.has_trials:
        design = jax.tree.map(lambda *leaves: np.stack(leaves), *(trial.design for trial in trials))
    if out:
        save_design(
            out,
            design,
            summary["rates"],
            receivers=summary.get("receivers"),
            conditions=conditions_of(setup, case, fixed),
        )
        say(f"Wrote {out}")
    if plot:
        with jax.enable_x64(scenario.double):
            save_figure(plot_design(first.channel, first.design, first.subcarrier_rates), plot)
        say(
            f"Wrote {plot}"
            + ("" if first.channel.band else ". To see the beams squint, give --carrier and --bandwidth.")
        )
    return Designs(summary, design, first.channel)


def design_file(
    file: File,
    architecture: str | Architecture = "switch",
    method: str | Method | Callable = "direct",
    *,
    out: File | None = None,
    plot: File | None = None,
    receivers: Sequence[int] | None = None,
    progress: bool = True,
    **keys: Any,
) -> Designs:
    """Design for every channel of a file, as `jaxhbf design` does.

    Args:
        file: A channel file or folder, or imported paths.
        architecture: As in a `Scheme`.
        method: Likewise.
        out: Save the design here, as `.mat` or `.npz`.
        plot: Draw the first trial's beams, settings and rates here.
        receivers: Of imported paths, use only these.
        progress: Show progress and notes on standard error.
        keys: Those of a `Scenario` and of its `ChannelSource`, with one value each: `axes="rx,tx", snr=10`.
    """
    scheme = {"architecture": architecture, "method": method}
    return _on_file(file, scheme, keys, None, out=out, plot=plot, receivers=receivers, progress=progress)


def score(
    file: File,
    designs: File,
    architecture: str | Architecture,
    *,
    out: File | None = None,
    plot: File | None = None,
    receivers: Sequence[int] | None = None,
    progress: bool = True,
    **keys: Any,
) -> Designs:
    """Check and rate designs that were made elsewhere, as `jaxhbf score` does.

    `designs` is a `.mat` or `.npz` with a design file's matrices, which set the chains and the streams. Missing
    digital matrices are completed. The other arguments are those of `design_file`.
    """

    def never_called() -> None: ...

    never_called.__name__ = Path(designs).name
    if out is not None and Path(out).exists() and Path(out).samefile(existing(designs)):
        raise InputError(f"--out {out} is the file that is scored, and would be overwritten: choose another name.")
    scheme = {"architecture": architecture, "method": never_called}
    return _on_file(file, scheme, keys, designs, out=out, plot=plot, receivers=receivers, progress=progress)
