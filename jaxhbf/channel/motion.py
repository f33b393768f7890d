"""Channels in time: each ray's gain turns with its Doppler shift, while its direction, delay and power stay."""

import dataclasses
import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, PRNGKeyArray

from jaxhbf.channel.band import SPEED_OF_LIGHT, Band, SampledBand
from jaxhbf.channel.channel import Channel
from jaxhbf.channel.cycles import lagging, times
from jaxhbf.channel.paths import Paths
from jaxhbf.numerics import checks
from jaxhbf.numerics.dense import einsum, phasor
from jaxhbf.numerics.types import Scalar


def with_doppler(key: PRNGKeyArray, paths: Paths, band: Band, speed: Scalar) -> Paths:
    """The paths to receivers that each move in a random horizontal direction: `f_D = carrier speed cos(angle) / c`.

    The angle is that between the motion and the direction that the ray comes from, so single-antenna users need
    their `aoa` too. Over the directions, horizontal rays have Jakes' correlation in time, `J0(2 pi f_max t)`.

    Args:
        key: The source of the directions.
        paths: Of shape (path,), or (user, path). Any Doppler shifts that they have are replaced.
        band: The band. All subcarriers get the shift of its carrier.
        speed: In m/s.

    Examples:
        >>> key, band = jax.random.key(0), hbf.Band(28e9, 400e6, 8)
        >>> paths = hbf.with_doppler(key, hbf.random_paths(key, band), band, speed=30 / 3.6)
        >>> print(abs(paths.doppler).max() < 779)
        True
    """
    checks.key(key)
    checks.instance("paths", paths, Paths, "random_paths(key, band)")
    checks.instance("band", band, Band, "Band(300e9, 30e9, 128)")
    heading = jax.random.uniform(key, (*paths.gain.shape[:-1], 1), maxval=2 * math.pi)
    # A path's angles are those of its travel, so it comes from the opposite direction.
    approach = -jnp.cos(paths.aoa_elevation) * jnp.cos(paths.aoa - heading)
    largest = checks.scalar("speed", speed, least=0) * (band.carrier / SPEED_OF_LIGHT)
    return dataclasses.replace(paths, doppler=largest * approach)


def turns_after(doppler: Float[Array, "*shape"], seconds: Scalar) -> Complex[Array, "*shape"]:
    """`exp(j 2 pi doppler seconds)`."""
    return lagging(times(doppler, -jnp.asarray(seconds, float)))


def at_time(paths: Paths, seconds: Scalar) -> Paths:
    """The paths so many seconds later, or earlier if that is negative: each gain times `exp(j 2 pi doppler t)`.

    Examples:
        >>> print(f"{hbf.at_time(hbf.Paths(1.0, 0.0, 0.0, doppler=25.0), 0.01).gain[0].imag:.3f}")
        1.000
    """
    checks.instance("paths", paths, Paths, "with_doppler(key, paths, band, speed)")
    if paths.doppler is None:
        raise checks.InputError("These paths stand still: give them a doppler, or a speed with with_doppler.")
    return dataclasses.replace(paths, gain=paths.gain * turns_after(paths.doppler, checks.scalar("seconds", seconds)))


def joined_snapshots(snapshots: Channel) -> Channel:
    """A batch of channels as one, whose subcarriers are those of each snapshot in turn.

    One analog matrix for many channels is the problem of one matrix for many subcarriers. Any paths keep the first
    snapshot's directions, and have the root of their mean power as their gain.
    """
    count, subcarriers = snapshots.right.shape[:2]
    first = jax.tree.map(lambda leaf: leaf[0], snapshots)
    left, right = jax.tree.map(lambda part: part.reshape(-1, *part.shape[2:]), (snapshots.left, snapshots.right))
    band = first.band and SampledBand(first.band, jnp.tile(jnp.arange(subcarriers), count))
    paths = snapshots.paths and dataclasses.replace(
        first.paths, gain=jnp.linalg.norm(snapshots.paths.gain, axis=0) / count**0.5, doppler=None
    )
    return dataclasses.replace(first, left=left, right=right, band=band, paths=paths, snapshots=count)


def remixed(key: PRNGKeyArray, joined: Channel, samples: int) -> Channel:
    """Further snapshots of several users, with the same covariance on each subcarrier, for at least so many `samples`.

    Each is a sum of a user's own snapshots with random phases, which are new for every user and subcarrier.
    """
    assert joined.snapshots and joined.user_count
    count, users = joined.snapshots, joined.user_count
    subcarriers, rows, antennas = joined.shape[0] // count, *joined.shape[1:]
    mixes = max(count, math.ceil(samples / subcarriers))
    phases = jax.random.uniform(key, (mixes, subcarriers, users, count), maxval=2 * math.pi)
    right = einsum(
        "mkus,skun->mkun", phasor(phases) / count**0.5, joined.dense().reshape(count, subcarriers, users, -1)
    )
    band = joined.band and SampledBand(joined.band, jnp.tile(jnp.arange(subcarriers), mixes))
    fields = {"left": None, "right": right.reshape(-1, rows, antennas), "band": band}
    return dataclasses.replace(joined, **fields, snapshots=mixes, independent_fading=True)
