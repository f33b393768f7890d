"""The `jaxhbf` command."""

import atexit
import gc
import importlib.metadata
import os
import sys
import warnings
from typing import Annotated

import typer

from jaxhbf import study
from jaxhbf.cli import beams, benchmark, choose, inspection, options, run, single, train
from jaxhbf.numerics.errors import InputError
from jaxhbf.study.engine.progress import note
from jaxhbf.study.engine.runtime import rare_collections, share_gpu

INTERRUPTED = 130
COMPILING = ("run", "beams", "benchmark", "choose", "design", "export", "score", "show", "squint", "train")

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for command in (
    run.run,
    benchmark.benchmark,
    choose.choose,
    single.design,
    run.export,
    single.score,
    train.train,
    beams.beams,
    run.show,
    run.init,
    run.plot,
    inspection.inspect,
    inspection.squint,
):
    app.command()(command)
app.command("list")(inspection.list_schemes)


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"jaxhbf {importlib.metadata.version('jaxhbf')}")
        raise typer.Exit


@app.callback()
def _top_level(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None:
    """Design and compare wideband hybrid beamformers."""


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    cache = sys.modules.get("jaxhbf.study.engine.executables")
    if not (cache and cache.heal(message)):
        note(f"Warning: {message}")


@rare_collections()
def main() -> None:
    """Run a command. A user's mistake ends with a short message and status 2."""
    atexit.register(gc.freeze)  # A last collection would only delay the exit.
    share_gpu()
    if sys.argv[1:2] and sys.argv[1] in COMPILING and "--help" not in sys.argv:
        study.keep_compiled()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            app(options.with_units_joined(sys.argv[1:]))
    except InputError as error:
        note(f"Error: {error}")
        sys.exit(2)
    except (MemoryError, RuntimeError) as error:
        # XLA raises its own kind of RuntimeError.
        if isinstance(error, RuntimeError) and "out of memory" not in str(error).lower():
            raise
        note(f"Error: This does not fit in memory: use smaller sizes or options, or fewer --workers. {error!s:.200}")
        sys.exit(2)
    except SystemExit as stop:
        if stop.code != INTERRUPTED:
            raise
        saves = sys.argv[1:2] in (["run"], ["choose"], ["benchmark"])
        note("Interrupted. The finished chunks are saved, and the same command continues." if saves else "Interrupted.")
        os._exit(INTERRUPTED)  # A normal exit would wait for the chunks that are under way.
