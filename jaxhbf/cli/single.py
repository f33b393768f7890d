"""`jaxhbf design`."""

import json
from pathlib import Path
from typing import Annotated, Any

import jax
import numpy as np
import psutil
import typer

from jaxhbf.cli import options
from jaxhbf.cli.output import check_plot_file
from jaxhbf.hardware.beamformer import Status
from jaxhbf.io.design_files import check_destination, holds_other_data, save_design
from jaxhbf.methods.design import refuse_too_large
from jaxhbf.numerics.checks import InputError
from jaxhbf.study.engine.plan import require_memory
from jaxhbf.study.engine.progress import note, progress_bar
from jaxhbf.study.engine.trial import Trial, simulate
from jaxhbf.study.plots.beams import plot_design
from jaxhbf.study.plots.files import save_figure
from jaxhbf.study.results.dataset import measures_of, scheme_record, versions
from jaxhbf.study.scenario.case import Case
from jaxhbf.study.scenario.description import plain_data
from jaxhbf.study.scenario.doubts import doubts
from jaxhbf.study.scenario.resolve import fixed_settings, resolve
from jaxhbf.study.scenario.settings import SCHEME_SETTINGS, SETTINGS, describe
from jaxhbf.study.scenario.source import Source, load_source
from jaxhbf.study.scenario.tables import KeyMistake, Scenario


def _rows(source: Source, receivers: list[int] | None, users: int | None) -> np.ndarray:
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


def _design_all(case: Case, numbers: dict[str, float], source: Source, rows: np.ndarray, seed: int) -> Trial:
    """Every trial's design and rates, stacked, with the first trial's channel."""
    compiled, results, first = jax.jit(simulate, static_argnums=0), [], None
    with progress_bar(len(rows)) as advance:
        for trial, row in enumerate(rows):
            result = compiled(case, numbers, {name: values[row] for name, values in source.arrays.items()}, seed, trial)
            refuse_too_large(result.design)
            if result.design.status == Status.NOT_FINITE:
                raise InputError(
                    f"Trial {trial + 1} overflowed at this SNR and gain: add --normalize or --double, or lower --snr."
                )
            first = first or result.channel
            results.append(jax.device_get(result[1:]))
            advance(1)
    return Trial(first, *jax.tree.map(lambda *leaves: np.stack(leaves), *results))  # pyright: ignore


def _summary(case: Case, numbers: dict[str, float], watts: float, found: Trial, served: np.ndarray) -> dict[str, Any]:
    rates = np.asarray(found.subcarrier_rates, float).mean(1)
    bandwidth = numbers["bandwidth"] if "transmit_power" in numbers else None
    summary = measures_of(rates.mean(), watts, bandwidth) | {"power": watts}
    summary |= {"blocked": int((~served).sum()), "served_rate": rates[served].mean()}
    if found.user_rates is not None:
        summary["user_rates"] = np.asarray(found.user_rates, float).mean(0).tolist()
    scheme = {"architecture": case.architecture.name, "method": case.method.name, "streams": case.streams}
    status = Status(int(np.max(found.design.status))).name.lower()
    return summary | scheme | {"trials": len(rates), "rates": rates.tolist(), "status": status}


def _print(summary: dict[str, Any]) -> None:
    mean = f", mean of {summary['trials']} trials" if summary["trials"] > 1 else ""
    typer.echo(f"{summary['architecture']} {summary['method']}: {summary['rate']:.5g} bit/s/Hz{mean}")
    if summary["blocked"]:
        typer.echo(
            f"{summary['blocked']} trials are blocked (all zeros); without them {summary['served_rate']:.5g} bit/s/Hz"
        )
    if "user_rates" in summary:
        typer.echo("by user: " + ", ".join(f"{rate:.4g}" for rate in summary["user_rates"]))
    typer.echo(f"power {summary['power']:.4g} W, energy efficiency {summary['energy_efficiency']:.4g} bit/s/Hz/W")
    if "throughput" in summary:
        typer.echo(f"{summary['throughput']:.4g} Gbit/s, {summary['throughput_per_watt']:.4g} Gbit/J")


@options.with_flags(SETTINGS)
def design(
    file: Annotated[
        Path,
        typer.Argument(help="A .mat, .npy, .npz or HDF5 channel, or a folder of them; or paths: CSV, saved, DeepMIMO."),
    ],
    architecture: Annotated[str, typer.Option(help="The hardware; see `jaxhbf list`.")] = "switch",
    method: Annotated[str, typer.Option(help="How its settings are chosen.")] = "direct",
    out: Annotated[Path | None, typer.Option(help="Save the design here, as .mat or .npz.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw the first trial's beams, settings and rates here.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")] = False,
    receiver: Annotated[
        list[int] | None, typer.Option(help="Of imported paths, use only this receiver. Repeatable.")
    ] = None,
    seed: options.Seed = None,
    weights: options.Weights = None,
    double: options.Double = False,
    **flags: Any,
) -> None:
    """Design beamformers for your own channel."""
    if out is not None:
        check_destination(out)
    check_plot_file(plot)
    settings = options.given(flags, SETTINGS)
    if repeated := [name for name, values in settings.items() if len(values) > 1]:
        raise InputError(
            f"{options.flag(repeated[0])} is given more than once. To sweep it, use: jaxhbf run --channel {file}"
        )
    own = {name: settings.pop(name)[0] for name in SCHEME_SETTINGS if name in settings}
    try:
        scenario = Scenario(
            schemes=[{"architecture": architecture, "method": method, **own}],
            channel={"file": file, **options.given(flags, options.CHANNEL_FLAGS)},
            **settings | options.common_keys(seed, weights, double),
        )
    except KeyMistake as mistake:
        raise options.as_flag_error(mistake) from None
    source = load_source(scenario.channel, double=double)
    note(source.description)
    case, numbers, watts = resolve(scenario, scenario.schemes[0], scenario.points()[0], source)
    require_memory(case, psutil.virtual_memory().total)
    fixed = fixed_settings(scenario, source, [case])
    note(f"Settings: {describe(fixed)}.")
    for doubt in doubts(scenario, source, case):
        note(f"Warning: {doubt}")
    rows = _rows(source, receiver, case.users)
    if out is not None and holds_other_data(out):
        raise InputError(f"--out {out} holds data that is not a design, and would be overwritten: choose another name.")
    with jax.enable_x64(double):
        found = _design_all(case, numbers, source, rows, scenario.seed)
        summary = _summary(case, numbers, sum(watts.values()), found, source.served[rows.reshape(len(rows), -1)[:, 0]])
        if source.receivers is not None:
            summary["receivers"] = source.receivers[rows].tolist()
        first = jax.tree.map(lambda leaf: leaf[0], found.design)
        if out is not None:
            batched = len(rows) > 1 or source.has_trials
            conditions = scheme_record(case) | {"settings": fixed, "seed": scenario.seed, "weights": case.weights}
            conditions |= {"channel": source.description, "versions": versions()}
            save_design(
                out,
                found.design if batched else first,
                summary["rates"],
                receivers=summary.get("receivers"),
                conditions=plain_data(conditions),
            )
            note(f"Wrote {out}")
        if plot is not None:
            save_figure(plot_design(found.channel, first, found.subcarrier_rates[0]), plot)
            note(
                f"Wrote {plot}"
                + ("" if found.channel.band else ". To see the beams squint, give --carrier and --bandwidth.")
            )
    if as_json:
        typer.echo(json.dumps(summary))
    else:
        _print(summary)
