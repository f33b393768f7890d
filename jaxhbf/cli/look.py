"""`jaxhbf list`, `inspect` and `squint`: commands that only tell."""

import math
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from jaxhbf.channel.arrays import ula, upa
from jaxhbf.channel.band import Band
from jaxhbf.cli import options
from jaxhbf.cli.output import check_plot_file, print_table, save_plot
from jaxhbf.io.channels import read_channel
from jaxhbf.io.importers import holds_paths, read_paths
from jaxhbf.io.quantities import show
from jaxhbf.io.variables import list_variables
from jaxhbf.methods.catalogue import ARCHITECTURES, METHODS, fits
from jaxhbf.metrics.squint import array_gain, expected_gain, squint_ratio
from jaxhbf.numerics.checks import InputError
from jaxhbf.study.beam_plots import plot_squint
from jaxhbf.study.settings import SETTINGS

NEGLIGIBLE = 0.1
SEVERE = 0.5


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


@options.with_flags(())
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


def _parsed(flag: str, setting: str, text: str) -> Any:
    try:
        return SETTINGS[setting].parse(text)
    except InputError as error:
        raise InputError(f"--{flag}: {error}") from None


def squint(
    antennas: Annotated[str, typer.Option(help="In the whole array.", metavar="N")],
    carrier: Annotated[str, typer.Option(help="Such as 300GHz.", metavar="Hz")],
    bandwidth: Annotated[str, typer.Option(help="Such as 30GHz.", metavar="Hz")],
    rows: Annotated[str, typer.Option(help="More than 1 makes a planar array.", metavar="N")] = "1",
    spacing: Annotated[str, typer.Option(help="At the carrier.", metavar="wavelengths")] = "0.5",
    angle: Annotated[str, typer.Option(help="Where the beam points, from broadside.", metavar="deg")] = "45",
    plot: Annotated[Path, typer.Option(help="Where to draw the beams.")] = Path("squint.png"),
) -> None:
    """Does my array squint?"""
    check_plot_file(plot)
    count, height, step = (
        _parsed("antennas", "antennas", antennas),
        _parsed("rows", "tx_rows", rows),
        _parsed("spacing", "spacing", spacing),
    )
    band = Band(_parsed("carrier", "carrier", carrier), _parsed("bandwidth", "bandwidth", bandwidth), 128)
    degrees = _parsed("angle", "tx_yaw", angle)
    if count % height:
        raise InputError(f"{count} antennas do not fill {height} rows: make --rows a divisor of them.")
    if abs(degrees) > 90:
        raise InputError("--angle counts from broadside: use -90 to 90.")
    ratio = float(squint_ratio(upa(height, count // height, step), band))
    side, azimuth = ula(max(height, count // height), step), math.radians(degrees)
    gains = np.asarray(
        array_gain(side, band, np.exp(-2j * np.pi * np.asarray(side.positions[:, 1]) * math.sin(azimuth)), azimuth)
    )
    verdict = (
        "No, squint is negligible"
        if round(ratio, 4) <= NEGLIGIBLE
        else "Yes, noticeably"
        if ratio < SEVERE
        else "Yes, severely"
    )
    typer.echo(f"{verdict}: the beam squint ratio is {ratio:.3g}.")
    typer.echo(
        f"Phase shifters steered to {degrees:g} deg along the longer side lose "
        f"{abs(10 * np.log10(np.mean(gains**2))):.1f} dB over the band."
    )
    typer.echo(f"Over all directions their mean amplitude gain is {float(expected_gain(side, band)):.2f} of the ideal.")
    if ratio > NEGLIGIBLE:
        widest = float(f"{band.bandwidth * NEGLIGIBLE / ratio:.3g}")
        typer.echo(f"Squint is negligible up to a bandwidth of {show(widest, 'Hz')}.")
    save_plot(plot_squint(side, band, azimuth), plot)
    typer.echo(f"Wrote {plot}")
