"""Channels built from paths, steered anew on every subcarrier."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxhbf.channel import gas
from jaxhbf.channel.arrays import AntennaArray, steering
from jaxhbf.channel.band import SPEED_OF_LIGHT, Band, steering_ratios
from jaxhbf.channel.channel import Channel
from jaxhbf.channel.paths import Paths, path_lags, through_elements
from jaxhbf.channel.pulse import exact_response, tap_response
from jaxhbf.channel.ray_sum import ray_sum
from jaxhbf.numerics import checks
from jaxhbf.numerics.dense import matmul
from jaxhbf.numerics.types import Scalar

LARGEST_STACK = 2**27
"""The most entries of (subcarrier, user, path, antenna) that the paper's downlink forms at once: 1 GB.

It is no lower because taking the subcarriers in turn changes the last bit of a key's channel.
"""

Turns = Complex[Array, "_ *path"]
"""A factor on each path's gain, for all subcarriers or for each. The `paths` of a channel leave it out."""


def turned(weights: Complex[Array, "_ path"], turns: Turns | None) -> Complex[Array, "_ path"]:
    """The paths' weights, times any `turns`."""
    return weights if turns is None else weights * turns.reshape(len(turns), -1)


def check_ends(band: Band, tx: AntennaArray, rx: AntennaArray | None) -> None:
    """Refuse a band or arrays of another type."""
    checks.instance("band", band, Band, "Band(300e9, 30e9, 128)")
    checks.instance("tx", tx, AntennaArray, "ula(16)")
    checks.instance("rx", rx, AntennaArray | None, "ula(16)")


def _check(paths: Paths, band: Band, tx: AntennaArray, rx: AntennaArray | None) -> None:
    checks.instance("paths", paths, Paths, "Paths(gain, delay, aod, aoa), or imported[0]")
    check_ends(band, tx, rx)
    if paths.gain.ndim not in ((2,) if rx is None else (1, 2)):
        raise checks.InputError(
            f"Paths of shape {paths.gain.shape} do not fit: a link takes (path,) and an rx array, a downlink "
            "takes (user, path), and an rx array if its users have one. Map over further axes with jax.vmap."
        )


def _users(paths: Paths, rx: AntennaArray | None) -> int | None:
    """`Channel.users`."""
    return len(paths.gain) if rx is not None and paths.gain.ndim == 2 else None


def assemble(
    weights: Complex[Array, "subcarrier path"],
    paths: Paths,
    band: Band,
    tx: AntennaArray,
    rx: AntennaArray | None,
    *,
    quick: bool = False,
) -> Channel:
    """A link as two factors whose rank is the number of paths, or a downlink's rows."""
    lags = path_lags(paths, band, tx, transmit=True)
    if rx is not None and paths.gain.ndim == 1:
        arriving = steering(path_lags(paths, band, rx, transmit=False), steering_ratios(band), quick=quick)
        departing = steering(lags, steering_ratios(band), quick=quick).conj()
        return Channel((weights[..., None] * arriving).swapaxes(1, 2), departing, band, tx, rx, paths)

    def rows(weights: Array, ratios: Array) -> Array:
        shape = (len(ratios), *paths.gain.shape, -1)
        departing = (weights[..., None] * steering(lags, ratios).conj()).reshape(shape)
        if rx is None:
            return departing.sum(2)
        arriving = steering(path_lags(paths, band, rx, transmit=False), ratios).reshape(shape)
        return matmul(arriving.swapaxes(2, 3), departing).reshape(len(ratios), -1, tx.antennas)

    if weights.size * tx.antennas <= LARGEST_STACK:
        matrices = rows(weights, steering_ratios(band))
    else:
        matrices = jax.lax.map(lambda one: rows(*one)[0], (weights[:, None], steering_ratios(band)[:, None]))
    return Channel(None, matrices, band, tx, rx, paths, users=_users(paths, rx))


def _assemble_dense(
    weights: Complex[Array, "subcarrier path"], paths: Paths, band: Band, tx: AntennaArray, rx: AntennaArray | None
) -> Channel:
    """All of H, with each user's antennas as consecutive rows."""
    shape = jnp.atleast_2d(paths.gain).shape
    tx_lags = path_lags(paths, band, tx, transmit=True).reshape(*shape, -1)
    rx_lags = jnp.zeros(shape) if rx is None else path_lags(paths, band, rx, transmit=False)
    users = weights.reshape(-1, *shape).swapaxes(0, 1), rx_lags.reshape(*shape, -1), tx_lags
    matrices = jnp.swapaxes(jax.lax.map(lambda user: ray_sum(user[0], user[1], user[2], band), users), 0, 1)
    return Channel(
        None, matrices.reshape(band.subcarriers, -1, tx.antennas), band, tx, rx, paths, users=_users(paths, rx)
    )


@eqx.filter_jit
def tap_channel(paths: Paths, band: Band, tx: AntennaArray, rx: AntennaArray | None = None) -> Channel:
    """The paper's model: `H_k = sqrt(Nt Nr / L) sum_l gain_l g_k(delay_l) a_r a_t^H`.

    `g_k` is a raised-cosine pulse sampled on K / 4 taps, so longer delays fade out. Paths of shape (user, path)
    give a downlink, where user u receives `h_uk^H x` with `h_uk = sqrt(Nt / L) sum_l gain g_k a_t`. With `rx` each
    user has that array, and each path's term is multiplied by `sqrt(Nr) a_r`.
    The arrays are face to face: an angle of zero is the boresight of the elements at either end.
    """
    _check(paths, band, tx, rx)
    return turned_taps(paths, band, tx, rx, None)


def turned_taps(paths: Paths, band: Band, tx: AntennaArray, rx: AntennaArray | None, turns: Turns | None) -> Channel:
    """`tap_channel`, with the gains times any `turns`."""
    paths = through_elements(paths, tx, rx, face_to_face=True)
    weights = turned(paths.gain.reshape(1, -1), turns) * tap_response(paths.delay.ravel(), band)
    weights = weights / math.sqrt(paths.gain.shape[-1])
    return assemble(weights.conj() if paths.gain.ndim == 2 else weights, paths, band, tx, rx)


@eqx.filter_jit
def exact_channel(
    paths: Paths,
    band: Band,
    tx: AntennaArray,
    rx: AntennaArray | None,
    *,
    face_to_face: bool,
    fading: Float[Array, " subcarrier"] | None = None,
    turns: Turns | None = None,
) -> Channel:
    """`ray_channel` for either way that the receiver looks. `fading` is in nepers per metre of each path."""
    _check(paths, band, tx, rx)
    paths = through_elements(paths, tx, rx, face_to_face=face_to_face)
    weights = turned(paths.gain.reshape(1, -1), turns) * exact_response(paths.delay.ravel(), band)
    if fading is not None:
        length = SPEED_OF_LIGHT * jnp.where(paths.gain == 0, 0, paths.delay)
        weights = weights * jnp.exp(-fading[:, None] * length.reshape(1, -1))
    thin = rx is not None and paths.gain.ndim == 1 and paths.gain.shape[-1] < min(rx.antennas, tx.antennas)
    if thin:
        return assemble(weights, paths, band, tx, rx, quick=True)
    return _assemble_dense(weights, paths, band, tx, rx)


def ray_channel(
    paths: Paths,
    band: Band,
    tx: AntennaArray,
    rx: AntennaArray | None = None,
    *,
    absorption: bool | str = False,
    humidity: Scalar = gas.HUMIDITY,
    temperature: Scalar = gas.TEMPERATURE,
    pressure: Scalar = gas.PRESSURE,
) -> Channel:
    """Physical paths, as a ray tracer gives them: exact delays of any length, and no normalisation.

    Both arrays stand in the paths' own coordinates, and the elements of each look along its own +x.

    Args:
        paths: Each gain is the amplitude between one pair of isotropic antennas.
        band: The band.
        tx: The transmit array.
        rx: The receive array of a link, or of each user if the paths are (user, path). Without it they
            have one antenna each.
        absorption: `True` adds `gas_attenuation` on every subcarrier, over the length that each path's delay gives.
            `"relative"` adds only its difference from the carrier's, for a tracer that has counted that.
        humidity: Of the absorbing air, in g/m3.
        temperature: Likewise, in degrees Celsius.
        pressure: Likewise, in hPa of dry air.
    """
    _check(paths, band, tx, rx)
    fading = air_fading(paths, band, absorption, humidity, temperature, pressure)
    return exact_channel(paths, band, tx, rx, face_to_face=False, fading=fading)


def air_fading(
    paths: Paths,
    band: Band,
    absorption: bool | str,
    humidity: Scalar = gas.HUMIDITY,
    temperature: Scalar = gas.TEMPERATURE,
    pressure: Scalar = gas.PRESSURE,
) -> Float[Array, " subcarrier"] | None:
    """The `fading` of `exact_channel`, from the arguments of `ray_channel`."""
    relative = isinstance(absorption, str) and absorption == "relative"
    if not relative:
        checks.instance("absorption", absorption, bool | np.bool_, 'True, False or "relative"')
    if not absorption:
        given = (humidity, temperature, pressure)
        if checks.is_traced(given) or not all(map(np.array_equal, given, gas.STANDARD_AIR)):
            raise checks.InputError("humidity, temperature and pressure only act with absorption=True.")
        return None
    gas.require_known(band)
    if not checks.is_traced(paths):
        gas.require_flights(np.asarray(paths.gain), np.asarray(paths.delay))
    air = gas.checked_air(humidity, temperature, pressure)
    return gas.nepers_per_metre(band.frequencies, air) - (gas.nepers_per_metre(band.carrier, air) if relative else 0)
