"""`jaxhbf benchmark`: your method against the stored rates of a suite."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxhbf import study
from jaxhbf.cli import options, run
from jaxhbf.cli.output import print_table, printing_aside
from jaxhbf.cli.single import Json
from jaxhbf.numerics.errors import InputError


@options.with_flags("project", "timeout", "style")
def benchmark(
    suite: Annotated[str | None, typer.Argument(help="The suite's name. Leave it out to list the suites.")] = None,
    architecture: Annotated[
        list[str] | None, typer.Option(help="Your method's hardware; see `jaxhbf list`. Or your own: mine.py:Class.")
    ] = None,
    method: Annotated[list[str] | None, typer.Option(help="Your method: mine.py:solve, mine.m. Repeatable.")] = None,
    bits: Annotated[
        str | None, typer.Option(help="Your phase shifters' resolution, or inf; the suite's by default.")
    ] = None,
    delays: Annotated[str | None, typer.Option(help="True time delays per RF chain; the suite's by default.")] = None,
    trials: Annotated[
        int | None, typer.Option(help="Use only this many of the suite's channels, for slow code.")
    ] = None,
    recompute: Annotated[bool, typer.Option("--recompute", help="Run the baselines too, and compare times.")] = False,
    out: Annotated[Path | None, typer.Option(help="The folder; named after the suite by default.")] = None,
    workers: run.Workers = None,
    scheduler: run.Scheduler = None,
    as_json: Json = False,
    own_hardware: Annotated[
        bool, typer.Option("--own-hardware", help="Rank only the schemes on your hardware.")
    ] = False,
    estimator: Annotated[
        list[str] | None,
        typer.Option(help="Your estimator, for the suite pilots: mine.py:estimate, mine.m. Repeatable."),
    ] = None,
    **flags: Any,
) -> None:
    """Rank your method or channel estimator among all built-in ones, on a fixed suite of channels that you can cite."""
    if suite is None:
        if architecture or method or estimator:
            raise InputError("Name a suite, as in `jaxhbf benchmark paper-link`. `jaxhbf benchmark` lists them.")
        table = study.list_suites()
        suites = [{"suite": a, "description": b, "version": int(c), "trials": int(d)} for a, b, c, d in table.rows]
        return typer.echo(json.dumps({"suites": suites})) if as_json else print_table(table)
    architecture = architecture or (["phase"] if estimator and not method else None)
    hardware = options.given({"bits": bits, "delays": delays})
    if hardware and not (architecture or method):
        raise InputError(f"--{min(hardware)} is for your own scheme: name it with --architecture and --method.")
    keys = options.given(flags | {"trials": trials, "own_hardware": own_hardware})

    def work(folder: Path) -> "study.Ranking":
        with options.as_flags(), printing_aside():
            schemes = [one | hardware for one in study.pair_schemes(architecture or [], method or [])]
            schemes = [one | {"estimator": name} for one in schemes for name in estimator] if estimator else schemes
            return study.benchmark(
                suite, schemes, folder, recompute=recompute, workers=workers, scheduler=scheduler, **keys
            )

    found, folder = run.in_free_folder(out, f"benchmark-{suite}", work)
    typer.echo(json.dumps(found.summary)) if as_json else print_table(found.table)
    typer.echo(f"Wrote ranking.tex, .png, .pdf and .json, and every trial, to {folder}", err=True)
