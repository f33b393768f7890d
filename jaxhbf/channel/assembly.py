"""Channels built from paths, steered anew on every subcarrier."""

import math

import equinox as eqx
from jaxtyping import Array, Complex

from jaxhbf.channel.arrays import AntennaArray, steering
from jaxhbf.channel.band import Band
from jaxhbf.channel.channel import Channel
from jaxhbf.channel.paths import Paths, path_lags
from jaxhbf.channel.pulse import exact_response, tap_response
from jaxhbf.numerics import checks


def _check(paths: Paths, band: Band) -> None:
    checks.instance("paths", paths, Paths, "Paths(gain, delay, aod, aoa), or imported[0]")
    checks.instance("band", band, Band, "Band(300e9, 30e9, 128)")


def assemble(
    weights: Complex[Array, "subcarrier path"],
    paths: Paths,
    band: Band,
    tx: AntennaArray,
    rx: AntennaArray | None,
) -> Channel:
    if paths.gain.ndim != (2 if rx is None else 1):
        raise checks.InputError(
            f"Paths of shape {paths.gain.shape} do not fit: a link takes (path,) and an rx array, a downlink "
            "takes (user, path) and no rx array. Map over further axes with jax.vmap."
        )
    departing = steering(path_lags(paths, band, tx, transmit=True), band.ratios).conj()
    if rx is None:
        rows = (weights[..., None] * departing).reshape(band.subcarriers, *paths.gain.shape, -1).sum(2)
        return Channel(None, rows, band, tx, None, paths)
    arriving = steering(path_lags(paths, band, rx, transmit=False), band.ratios)
    return Channel((weights[..., None] * arriving).swapaxes(1, 2), departing, band, tx, rx, paths)


@eqx.filter_jit
def tap_channel(paths: Paths, band: Band, tx: AntennaArray, rx: AntennaArray | None = None) -> Channel:
    """The paper's model: `H_k = sqrt(Nt Nr / L) sum_l gain_l g_k(delay_l) a_r a_t^H`.

    `g_k` is a raised-cosine pulse sampled on K / 4 taps, so longer delays fade out. Without `rx` it
    is a downlink, where user u receives `h_uk^H x` with `h_uk = sqrt(Nt / L) sum_l gain g_k a_t`.
    """
    _check(paths, band)
    weights = paths.gain.reshape(1, -1) * tap_response(paths.delay.ravel(), band)
    weights = weights / math.sqrt(paths.gain.shape[-1])
    return assemble(weights.conj() if rx is None else weights, paths, band, tx, rx)


@eqx.filter_jit
def ray_channel(paths: Paths, band: Band, tx: AntennaArray, rx: AntennaArray | None = None) -> Channel:
    """Physical paths, as a ray tracer gives them: exact delays of any length, and no normalisation.

    Each gain is the amplitude between one pair of antennas. Without `rx` it is a downlink.
    """
    _check(paths, band)
    weights = paths.gain.reshape(1, -1) * exact_response(paths.delay.ravel(), band)
    return assemble(weights, paths, band, tx, rx)
