"""The interface of a channel estimator, and how one link's estimate or each user's becomes a channel."""

import abc
import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex

from jaxhbf.channel.channel import Channel, dense_channel
from jaxhbf.channel.paths import Paths
from jaxhbf.estimation.sounding import Sounding
from jaxhbf.numerics import checks, tiny
from jaxhbf.numerics.dense import matmul
from jaxhbf.numerics.modules import Named


class Estimator(Named):
    """A way to estimate a channel, in JAX. Its fields are its settings. For your own, subclass it and write `__call__`.

    Attributes:
        name: For `--estimator`; the class's name by default.
    """

    @abc.abstractmethod
    def __call__(self, sounding: Sounding) -> Channel | Complex[Array, "subcarrier rx tx"]:
        """The channel from `sounding.tx` to `sounding.rx`. A downlink's users come one at a time."""


def whitened(sounding: Sounding) -> tuple[Complex[Array, "k symbol chain"], Array | None]:
    """Y and W, as if each W had orthonormal columns. The noise in that Y is white, and of unit power."""
    if (combiners := sounding.W) is None:
        return sounding.Y, None
    roots = tiny.whitener(combiners.reshape(-1, *combiners.shape[2:]))
    roots = roots.reshape(*combiners.shape[:2], *roots.shape[1:])
    return matmul(sounding.Y[:, :, None], roots.conj())[:, :, 0], matmul(combiners, roots)


def of_user(sounding: Sounding, user: Array | int) -> Sounding:
    """One user's part of a downlink's sounding, as a link."""
    Y, X, W = jax.tree.map(lambda part: part[user], (sounding.Y, sounding.X, sounding.W))
    return dataclasses.replace(sounding, Y=Y, X=X, W=W, users=None, user_arrays=False)


def _reversed(uplink: Paths) -> Paths:
    """The same paths, travelled the other way."""
    return Paths(
        uplink.gain,
        uplink.delay,
        uplink.aoa + jnp.pi,
        uplink.aod + jnp.pi,
        -uplink.aoa_elevation,
        -uplink.aod_elevation,
    )


def downlink_of(sounding: Sounding, uplinks: Complex[Array, "user k tx rx"], paths: Paths | None = None) -> Channel:
    """The downlink, which by reciprocity has the transpose of each user's uplink."""
    rows = uplinks.transpose(1, 0, 3, 2).reshape(uplinks.shape[1], -1, uplinks.shape[2])
    rx, users = (sounding.tx, sounding.users) if sounding.user_arrays else (None, None)
    return Channel(
        None, rows, sounding.band, sounding.rx, rx, paths and _reversed(paths), users=users, detector=sounding.detector
    )


@eqx.filter_jit
def estimate_with(estimator: Estimator, sounding: Sounding) -> Channel:
    """The estimate of a link, or of all the users of a downlink."""

    def of_link(link: Sounding) -> Channel:
        if isinstance(found := estimator(link), Channel):
            return found
        sizes = {"subcarrier": len(link.Y), "rx": link.rx.antennas, "tx": link.tx.antennas}
        checks.shape(f"The estimate of {estimator.name}", found, **sizes)
        return dense_channel(found, link.band, link.tx, link.rx)

    def uplink(user: Array) -> tuple[Array, Paths | None]:
        found = of_link(of_user(sounding, user))
        return found.dense(), found.paths

    if sounding.users is None:
        return of_link(sounding)
    return downlink_of(sounding, *jax.lax.map(uplink, jnp.arange(sounding.users)))
