"""What a path in some direction would put into the pilots' measurements.

A path's atom is a product: what the pilots send toward it, times what the chains hear from it. So the dictionary of
all pairs of directions is never formed. A direction is its cosine across the array, and for a planar array also up it.
"""

import abc
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxhbf.channel.arrays import AntennaArray, rotation, steering
from jaxhbf.channel.band import onto_occupied, steering_ratios
from jaxhbf.estimation.estimator import Estimator, whitened
from jaxhbf.estimation.sounding import Sounding
from jaxhbf.numerics import factor
from jaxhbf.numerics.dense import abs2, adjoint, einsum, epsilon, matmul

Directions = tuple[Array, Array]
"""(path, 1 or 2) at the transmitter, and the same at the receiver."""


class GridEstimator(Estimator):
    """An estimator that explains the pilots by plane waves from a grid of directions.

    So it depends on the arrays' geometry and on the subcarriers' frequencies, which a study checks and warns of.

    Attributes:
        oversampling: The grid's directions for each antenna, along each side of an array.
        squint: Whether each subcarrier steers the grid.
    """

    oversampling: eqx.AbstractVar[int]
    squint: ClassVar[bool] = True

    @property
    def path_limit(self) -> int | None:
        """The most paths in a user's estimate, which is then two thin factors. Without a limit it is dense."""
        return None

    @abc.abstractmethod
    def working_bytes(self, directions: list[int], subcarriers: int, measurements: int) -> int:
        """A generous estimate of its own memory, from each grid's size and the measurements on one subcarrier."""


def sides(array: AntennaArray) -> tuple[int, ...]:
    """The number of antennas across the array, and for a planar one also up it."""
    return (array.antennas // array.rows, array.rows)[: 1 + (array.rows > 1)]


def grid(array: AntennaArray, oversampling: int) -> Float[Array, "direction cosine"]:
    """Evenly spaced cosines. Those that lie just outside the visible directions are moved onto their edge."""
    axes = [np.arange(oversampling * n) * 2 / (oversampling * n) - 1 if n > 1 else np.zeros(1) for n in sides(array)]
    points = np.stack([axis.ravel() for axis in np.meshgrid(*axes)], axis=1)
    # Squint tells the two ends of a line apart, although they are one direction at the carrier.
    points = np.concatenate([points, [[1.0]]]) if points.shape[1] == 1 < len(points) else points
    return visible(jnp.asarray(points[np.linalg.norm(points, axis=1) <= 1 + 1 / min(map(len, axes))]))


def visible(cosines: Float[Array, "path cosine"]) -> Float[Array, "path cosine"]:
    """The nearest cosines that belong to a direction."""
    return cosines / jnp.maximum(jnp.linalg.norm(cosines, axis=1, keepdims=True), 1)


def responses(array: AntennaArray, cosines: Array, ratios: Float[Array, " k"]) -> Complex[Array, "k path antenna"]:
    """The array's response to each direction, at frequencies that are `ratios` times the carrier."""
    return steering(matmul(cosines, array.positions[:, 1 : 1 + cosines.shape[1]].T), ratios, quick=True)


def angles(array: AntennaArray, cosines: Float[Array, "path cosine"]) -> tuple[Array, Array]:
    """The azimuths and the elevations, as `Paths` has them."""
    ahead = jnp.sqrt(jnp.maximum(1 - (cosines**2).sum(1, keepdims=True), 0))
    own = jnp.concatenate([ahead, cosines, jnp.zeros((len(cosines), 2 - cosines.shape[1]))], axis=1)
    x, y, z = matmul(rotation(array.orientation), own.T)
    return jnp.arctan2(y, x), jnp.arctan2(z, jnp.hypot(x, y))


class Atoms(NamedTuple):
    """The two factors: `sent` is (k, symbol, path), and `heard` is (k, symbol or 1, chain, path)."""

    sent: Array
    heard: Array

    def gram(self) -> Complex[Array, "k path path"]:
        """The atoms' inner products."""
        if self.heard.shape[1] == 1:
            return matmul(adjoint(self.sent), self.sent) * matmul(adjoint(self.heard[:, 0]), self.heard[:, 0])
        whole = (self.sent[:, :, None] * self.heard).reshape(len(self.sent), -1, self.sent.shape[2])
        return matmul(adjoint(whole), whole)

    def chain_sums(self, measured: Complex[Array, "k symbol chain"]) -> Complex[Array, "k symbol direction"]:
        """The correlations of each symbol's measurements with the receiver's factor."""
        if self.heard.shape[1] == 1:
            return matmul(measured, self.heard[:, 0].conj())
        return (self.heard.conj() * measured[..., None]).sum(2)

    def correlate(self, measured: Complex[Array, "k symbol chain"]) -> Complex[Array, "k path"]:
        """Each atom's inner product with the measurements."""
        return (self.sent.conj() * self.chain_sums(measured)).sum(1)

    def combine(self, gains: Complex[Array, "k path"]) -> Complex[Array, "k symbol chain"]:
        """The measurements that paths with these gains would give."""
        weighted = self.sent * gains[:, None]
        if self.heard.shape[1] == 1:
            return matmul(weighted, self.heard[:, 0].swapaxes(1, 2))
        return (self.heard * weighted[:, :, None]).sum(3)


def regularised(gram: Complex[Array, "k path path"], used: Array) -> Complex[Array, "k path path"]:
    """The Gram matrix of the `used` atoms, invertible even if two of them are alike."""
    lengths = jnp.diagonal(gram, axis1=1, axis2=2).real
    ridge = jnp.where(used[None] & (lengths > 0), 10 * epsilon() * lengths, 1)
    return gram * (used[:, None] & used[None])[None] + ridge[:, None] * jnp.eye(len(used))[None]


class Measurements(NamedTuple):
    """Whitened measurements on some subcarriers, with what the atoms are made of. `Sounding` has the shapes."""

    heard: Array
    pilots: Array
    combiners: Array | None
    ratios: Array
    tx: AntennaArray
    rx: AntennaArray

    @staticmethod
    def of(sounding: Sounding, *, squint: bool) -> "Measurements":
        """On all subcarriers. Without `squint` or a band, each is steered as the carrier is."""
        heard, combiners = whitened(sounding)
        ratios = steering_ratios(sounding.band) if squint and sounding.band else jnp.ones(len(heard))
        return Measurements(heard, sounding.X, combiners, ratios, sounding.tx, sounding.rx)

    def on(self, subcarriers: Array | np.ndarray) -> "Measurements":
        """Those of some subcarriers."""
        heard, pilots, combiners = jax.tree.map(lambda part: part if len(part) == 1 else part[subcarriers], self[:3])
        return Measurements(heard, pilots, combiners, self.ratios[subcarriers], self.tx, self.rx)

    def sample(self, count: int) -> "Measurements":
        """Those of at most `count` subcarriers, evenly spaced over the occupied ones."""
        subcarriers = len(self.heard)
        some = np.linspace(0, subcarriers - 1, min(count, subcarriers)).round().astype(int)
        if len(some) < subcarriers:
            # Empty subcarriers hold noise, so a tenth of the strongest one's power is asked for.
            some = onto_occupied(abs2(self.heard).sum((1, 2)), 0.1)[some]
        return self.on(some)

    def toward(self, departing: Array, arriving: Array) -> Atoms:
        """The atoms of these responses, each (k, path, antenna)."""
        if len(self.pilots) == 1:
            sent = einsum("mn,kpn->kmp", self.pilots[0], departing.conj())
        else:
            sent = matmul(self.pilots, adjoint(departing))
        if self.combiners is None:
            return Atoms(sent, arriving.swapaxes(1, 2)[:, None])
        if len(self.combiners) == 1:
            return Atoms(sent, einsum("mnc,kpn->kmcp", self.combiners[0].conj(), arriving))
        return Atoms(sent, einsum("kmnc,kpn->kmcp", self.combiners.conj(), arriving))

    def atoms(self, directions: Directions) -> Atoms:
        """Those of paths in these directions. The two lists may differ in length, as two grids do."""
        ends = zip((self.tx, self.rx), directions, strict=True)
        return self.toward(*(responses(array, cosines, self.ratios) for array, cosines in ends))

    def fit(self, atoms: Atoms, used: Array) -> tuple[Complex[Array, "k path"], Complex[Array, "k symbol chain"]]:
        """The least-squares gains of the `used` atoms, and the residual."""
        gains = factor.solve(regularised(atoms.gram(), used), (atoms.correlate(self.heard) * used[None])[..., None])
        return gains[..., 0], self.heard - atoms.combine(gains[..., 0])


def best_pair(dictionary: Atoms, residual: Complex[Array, "k symbol chain"]) -> tuple[Array, Array]:
    """The places on the two grids of the atom whose normalised correlations have the largest sum over subcarriers."""

    def add(total: Array, own: tuple[Array, Array, Array]) -> tuple[Array, None]:
        sent, sums, heard_power = own
        lengths = matmul(abs2(sent).T, jnp.broadcast_to(heard_power, sums.shape))
        # An atom that the pilots hardly reach would be all rounding once it is normalised.
        return total + jnp.sqrt(abs2(matmul(sent.conj().T, sums)) / (lengths + epsilon() * lengths.mean())), None

    parts = dictionary.sent, dictionary.chain_sums(residual), abs2(dictionary.heard).sum(2)
    scores = jax.lax.scan(add, jnp.zeros((parts[0].shape[2], parts[1].shape[2])), parts)[0]
    return jnp.divmod(scores.argmax(), scores.shape[1])
