"""`jaxhbf squint`."""

import math
from pathlib import Path
from typing import Annotated, Any

import jax
import numpy as np
import typer

from jaxhbf.channel.arrays import AntennaArray, ula
from jaxhbf.channel.band import Band
from jaxhbf.cli.output import check_plot_file
from jaxhbf.io.quantities import show
from jaxhbf.metrics.squint import array_gain, expected_gain, squint_ratio
from jaxhbf.numerics.checks import InputError
from jaxhbf.study.plots.beams import plot_squint, steered_beam
from jaxhbf.study.plots.files import save_figure
from jaxhbf.study.scenario.settings import SETTINGS

NEGLIGIBLE = 0.1
SEVERE = 0.5
SUBCARRIERS = 128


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
    centre, width = _parsed("carrier", "carrier", carrier), _parsed("bandwidth", "bandwidth", bandwidth)
    degrees = _parsed("angle", "tx_yaw", angle)
    if count % height:
        raise InputError(f"{count} antennas do not fill {height} rows: make --rows a divisor of them.")
    if abs(degrees) > 90:
        raise InputError("--angle counts from broadside: use -90 to 90.")
    # Across thousands of wavelengths, single precision no longer holds a phase.
    with jax.enable_x64():
        _report(ula(max(height, count // height), step), Band(centre, width, SUBCARRIERS), degrees, plot)


def _loss_on_a_full_band(side: AntennaArray, band: Band, azimuth: float) -> float:
    """In dB, in the limit of many subcarriers: the band's mean of each pair's phasor is a sinc of their distance."""
    distances, apart = np.asarray(side.positions[:, 1]), np.arange(side.antennas)
    pairs = np.where(apart, 2, 1) * (side.antennas - apart) / side.antennas**2
    return -10 * math.log10(pairs @ np.sinc(distances * math.sin(azimuth) * float(band.bandwidth / band.carrier)))


def _report(side: AntennaArray, band: Band, degrees: float, plot: Path) -> None:
    ratio, azimuth = float(squint_ratio(side, band)), math.radians(degrees)
    gains = np.asarray(array_gain(side, band, steered_beam(side, azimuth), azimuth))
    verdict = (
        "No, squint is negligible by the paper's rule"
        if round(ratio, 4) <= NEGLIGIBLE
        else "Yes, noticeably"
        if ratio < SEVERE
        else "Yes, severely"
    )
    typer.echo(f"{verdict}: the beam squint ratio is {ratio:.3g}.")
    loss, full_loss = abs(10 * np.log10(np.mean(gains**2))), _loss_on_a_full_band(side, band, azimuth)
    typer.echo(f"Phase shifters steered to {degrees:g} deg along the longer side lose {loss:.1f} dB over the band.")
    if abs(loss - full_loss) > 0.1:
        typer.echo(
            f"That is on {SUBCARRIERS} subcarriers, too few to sample so narrow a beam. "
            f"On many more they lose {full_loss:.1f} dB."
        )
    mean = float(expected_gain(side, band))
    typer.echo(
        f"Over all directions their mean amplitude gain is {mean:{'.2f' if mean > 0.1 else '#.2g'}} of the ideal."
    )
    if ratio > NEGLIGIBLE:
        widest = float(f"{band.bandwidth * NEGLIGIBLE / ratio:.3g}")
        typer.echo(f"Squint is negligible up to a bandwidth of {show(widest, 'Hz')}.")
    save_figure(plot_squint(side, band, azimuth), plot)
    typer.echo(f"Wrote {plot}")
