"""`jaxhbf train`: learn a method's parameters."""

from pathlib import Path
from typing import Annotated, Any

import typer

from jaxhbf import study
from jaxhbf.cli import options, run
from jaxhbf.cli.output import printing_aside
from jaxhbf.study.engine.progress import note
from jaxhbf.study.scenario.settings import FLAGS


@options.with_flags("channel", "model", *FLAGS)
def train(
    scenario: Annotated[
        Path | None, typer.Argument(help="A scenario file, or the name of a suite. Flags override it.")
    ] = None,
    architecture: Annotated[
        str | None, typer.Option(help="The hardware; that of the scenario's one scheme, or phase.")
    ] = None,
    method: Annotated[str | None, typer.Option(help="unfolded, or your own with array fields: mine.py:Class.")] = None,
    out: Annotated[Path, typer.Option(help="The .npz file for the parameters.")] = Path("trained.npz"),
    steps: Annotated[int, typer.Option(help="The number of steps of the optimiser, Adam.")] = 400,
    batch: Annotated[int, typer.Option(help="The number of channels in each step.")] = 4,
    learning_rate: Annotated[float, typer.Option(help="At the first step. It then falls along a cosine.")] = 0.02,
    trials: Annotated[int | None, typer.Option(hidden=True)] = None,
    workers: Annotated[int | None, typer.Option(hidden=True)] = None,
    allow_code: options.AllowCode = False,
    **flags: Any,
) -> None:
    """Train a learned method, on channels that no study uses.

    The same command continues an interrupted training, and more --steps go on from a finished one.
    """
    from jaxhbf.study.exporting import scenario_file  # It loads JAX, which `--help` does not need.

    with printing_aside():
        flags |= {"trials": trials}
        if workers is not None:
            note("--workers has no effect on a training, which uses every core.")
        checked = run.scenario_of(scenario and scenario_file(scenario), allow_code, flags)
        # The scenario's one scheme stays, but for what the flags name.
        own = checked.schemes[0].to_dict() if len(checked.schemes) == 1 else {}
        own |= options.given({"architecture": architecture, "method": method})
        with options.as_flags():
            checked = checked.updated(schemes=[{"architecture": "phase", "method": "unfolded"} | own])
        found = study.train(checked, out, steps=steps, batch=batch, learning_rate=learning_rate)
    typer.echo(
        f"The objective on the validation channels went from {found.validation[0]:.5g} to {max(found.validation):.5g}."
    )
