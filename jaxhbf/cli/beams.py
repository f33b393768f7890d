"""`jaxhbf beams`: train a beam table."""

from pathlib import Path
from typing import Annotated, Any

import typer

from jaxhbf import study
from jaxhbf.cli import options, run
from jaxhbf.cli.output import print_table, printing_aside
from jaxhbf.study.engine.progress import note
from jaxhbf.study.scenario.settings import FLAGS


@options.with_flags("channel", "model", *FLAGS)
def beams(
    scenario: Annotated[
        Path | None, typer.Argument(help="A scenario file, or the name of a suite. Flags override it.")
    ] = None,
    architecture: Annotated[str | None, typer.Option(help="The hardware; that of the scenario, or phase.")] = None,
    beams: Annotated[int, typer.Option(help="The number of beams in the table.")] = 64,
    out: Annotated[
        list[Path] | None,
        typer.Option(help="A .npz (table.npz by default) or a .mat; or a .csv of whole-number codes. Repeatable."),
    ] = None,
    steps: Annotated[int, typer.Option(help="The number of steps of the optimiser, Adam.")] = 400,
    trials: Annotated[int | None, typer.Option(help="Channels to train on; by default those of 4,096 users.")] = None,
    method: Annotated[list[str] | None, typer.Option(hidden=True)] = None,
    workers: Annotated[int | None, typer.Option(hidden=True)] = None,
    allow_code: options.AllowCode = False,
    **flags: Any,
) -> None:
    """Train a table of beams that the hardware can take, on channels that no study uses."""
    from jaxhbf.study.exporting import scenario_file  # It loads JAX, which `--help` does not need.

    with printing_aside():
        if names := [options.flag(name) for name, value in {"method": method, "workers": workers}.items() if value]:
            note(f"These have no effect on a beam table: {', '.join(names)}.")
        checked = run.scenario_of(scenario and scenario_file(scenario), allow_code, flags)
        if architecture or checked.schemes == study.Scenario().schemes:
            named = study.Scheme(architecture=architecture or "phase")
            # A scenario's scheme on that hardware keeps its settings.
            schemes = [one for one in checked.schemes if one.architecture == named.architecture] or [named]
            checked = checked.updated(schemes=[one.to_dict() for one in schemes])
        found = study.train_beams(checked, out or "table.npz", beams=beams, steps=steps, trials=trials)
    print_table(found.report)
