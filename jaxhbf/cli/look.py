"""`jaxhbf list` and `inspect`: commands that only tell."""

import math
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from jaxhbf.cli import options
from jaxhbf.cli.output import print_table
from jaxhbf.io.channels import read_channel
from jaxhbf.io.importers import holds_paths, read_paths
from jaxhbf.io.quantities import show
from jaxhbf.io.variables import list_variables
from jaxhbf.methods.catalogue import ARCHITECTURES, METHODS, fits


def list_schemes() -> None:
    """Show the schemes, with their sources."""
    rows = [
        (architecture, name, ", ".join(uses), method.source)
        for architecture, hardware in ARCHITECTURES.items()
        for name, method in METHODS.items()
        if (uses := [use for use in ("link", "downlink") if fits(method, hardware, downlink=use == "downlink")])
    ]
    print_table(("architecture", "method", "for", "source"), rows, text_columns=4)


def _inspect_paths(file: Path, flags: dict[str, Any]) -> None:
    found = read_paths(file, **options.given(flags, ("variable", "angles", "vertical", "decimal")))
    typer.echo(found.description + (f" The carrier is {show(found.carrier, 'Hz')}." if found.carrier else ""))
    fields = {name: values[0] for name, values in found.fields.items()}
    typer.echo(f"Receiver {found.receivers[0]}, with the directions of travel in degrees:")
    angles = ("aod", "aod_elevation", "aoa", "aoa_elevation")
    rows = [
        [
            f"{20 * math.log10(abs(gain)):.2f}",
            f"{np.angle(gain, deg=True):.1f}",
            f"{fields['delay'][path] * 1e9:.3f}",
            *(f"{(np.degrees(fields[name][path]) + 180) % 360 - 180:.2f}" for name in angles),
        ]
        for path, gain in enumerate(fields["gain"][:10])
        if gain
    ]
    print_table(("gain (dB)", "phase", "delay (ns)", *angles), rows, text_columns=0)


@options.with_flags((), [name for name in options.CHANNEL_FLAGS if not name.startswith("estimate")])
def inspect(
    file: Annotated[Path, typer.Argument(help="A channel file, a table of paths or a DeepMIMO folder.")],
    **flags: Any,
) -> None:
    """Show what a file holds, and with --axes how it would be read."""
    if holds_paths(file):
        return _inspect_paths(file, flags)
    rows = [
        (
            variable.name,
            " x ".join(map(str, variable.shape)) or "1",
            variable.kind,
            f"{variable.load().item():.6g}" if single else "",
        )
        for variable in list_variables(file)
        for single in [math.prod(variable.shape) == 1 and variable.kind not in ("pickled", "sparse")]
    ]
    print_table(("variable", "shape", "type", "value"), rows, text_columns=4)
    if flags["axes"]:
        found = read_channel(file, **options.given(flags, ("axes", "variable", "conjugate", "normalize")))
        magnitudes = np.abs(found.matrices).astype(float)
        level = 20 * np.log10(magnitudes.max()) + 10 * np.log10(np.mean((magnitudes / magnitudes.max()) ** 2))
        typer.echo(f"{found.description} Its mean power per entry is {level:.1f} dB.")
