"""Antenna arrays and their response to a wave."""

import math

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from jaxhbf.channel.elements import ELEMENTS
from jaxhbf.numerics import checks
from jaxhbf.numerics.dense import einsum, matmul, phasor
from jaxhbf.numerics.turns import quick_phasor
from jaxhbf.numerics.types import Count, RealArray


class AntennaArray(eqx.Module):
    """Like antennas at any positions. `ula` and `upa` build the usual ones.

    Args:
        positions: (antenna, 3), in carrier wavelengths. The array faces +x; y is across and z is up.
        orientation: Yaw, pitch and roll in radians: turns about z, the new y and the new x.
        rows: The number of rows of a planar array, a divisor of the antennas. It only sizes the grid on
            which methods look for path directions in a dense channel.
        element: Each antenna's pattern: `"isotropic"`, or `"3gpp"` for the 8 dBi element of TR 38.901. It looks along
            the array's +x, except that a channel model's receiver looks back along its -x.
    """

    positions: Float[Array, "..."]
    orientation: Float[Array, "..."]
    rows: int = eqx.field(static=True)
    element: str = eqx.field(static=True)

    def __init__(
        self,
        positions: RealArray,
        *,
        orientation: RealArray = (0.0, 0.0, 0.0),
        rows: Count = 1,
        element: str = "isotropic",
    ) -> None:
        self.positions = checks.real("positions", positions)
        self.orientation = checks.real("orientation", orientation)
        self.rows = checks.count("rows", rows)
        self.element = element
        if element not in ELEMENTS:
            raise checks.InputError(f"There is no element {element!r}. Use one of: {', '.join(ELEMENTS)}.")
        checks.shape("positions", self.positions, antenna=None, coordinate=3)
        checks.count("The number of antennas", self.antennas)
        if self.antennas % self.rows:
            raise checks.InputError(f"{self.antennas} antennas do not fill {rows} rows: make rows a divisor of them.")
        checks.shape("orientation (yaw, pitch and roll)", self.orientation, angle=3)

    @property
    def antennas(self) -> int:
        """The number of antennas, N."""
        return self.positions.shape[-2]

    @property
    def directional(self) -> bool:
        """Whether the elements have a pattern."""
        return ELEMENTS[self.element] is not None

    @property
    def extent(self) -> Float[Array, ""]:
        """The diagonal of the box around the array, in carrier wavelengths."""
        return jnp.linalg.norm(jnp.ptp(self.positions, axis=0))


def upa(
    rows: Count,
    columns: Count,
    spacing: RealArray = 0.5,
    *,
    orientation: RealArray = (0.0, 0.0, 0.0),
    centered: bool = False,
    element: str = "isotropic",
) -> AntennaArray:
    """A uniform planar array in the y-z plane, numbered row by row with y running fastest.

    Args:
        rows: Antennas along z.
        columns: Antennas along y.
        spacing: In carrier wavelengths: one number, or (vertical, horizontal). It may be traced.
        orientation: Yaw, pitch and roll in radians.
        centered: Put the origin, where paths start or end, at the centre and not at the first antenna.
        element: `"isotropic"` or `"3gpp"`.
    """
    rows, columns = checks.count("rows", rows), checks.count("columns", columns)
    steps = checks.real("spacing", spacing, above=0).reshape(-1)
    if len(steps) not in (1, 2):
        raise checks.InputError("spacing must be one number, or (vertical, horizontal).")
    row, column = jnp.divmod(jnp.arange(rows * columns), columns)
    if centered:
        row, column = row - (rows - 1) / 2, column - (columns - 1) / 2
    across, up = column * steps[-1], row * steps[0]
    return AntennaArray(
        jnp.stack([jnp.zeros_like(up), across, up], axis=1), orientation=orientation, rows=rows, element=element
    )


def ula(
    antennas: Count,
    spacing: RealArray = 0.5,
    *,
    orientation: RealArray = (0.0, 0.0, 0.0),
    centered: bool = False,
    element: str = "isotropic",
) -> AntennaArray:
    """A uniform linear array along y. The other arguments are those of `upa`."""
    return upa(
        1, checks.count("antennas", antennas), spacing, orientation=orientation, centered=centered, element=element
    )


def rotation(orientation: Float[Array, " 3"]) -> Float[Array, "3 3"]:
    """The matrix whose columns are a turned array's own x, y and z."""
    (cz, cy, cx), (sz, sy, sx) = jnp.cos(orientation), jnp.sin(orientation)
    yaw = jnp.array([[cz, -sz, 0], [sz, cz, 0], [0, 0, 1]])
    pitch = jnp.array([[cy, 0, sy], [0, 1, 0], [-sy, 0, cy]])
    roll = jnp.array([[1, 0, 0], [0, cx, -sx], [0, sx, cx]])
    return matmul(matmul(yaw, pitch), roll)


def travel(azimuth: Float[Array, "*shape"], elevation: Float[Array, "*shape"]) -> Float[Array, "*shape 3"]:
    """The unit vector with these angles."""
    level = jnp.cos(elevation)
    return jnp.stack([level * jnp.cos(azimuth), level * jnp.sin(azimuth), jnp.sin(elevation)], axis=-1)


def path_differences(
    array: AntennaArray,
    azimuth: Float[Array, " path"],
    elevation: Float[Array, " path"],
    curvature: Float[Array, " path"] | None = None,
) -> Float[Array, "path antenna"]:
    """How many carrier periods later than the origin each antenna is passed by each wave.

    The angles give the direction of travel. `curvature` is one over the distance in wavelengths to
    the point that the wave converges on, and negative for a wave that spreads from a point.
    """
    plane = einsum("ld,nd->ln", matmul(travel(azimuth, elevation), rotation(array.orientation)), array.positions)
    if curvature is None:
        return plane
    # The difference of two distances, in a form that does not cancel when the point is far away.
    bend = curvature[:, None]
    excess = 2 * plane - bend * (array.positions**2).sum(1)[None]
    return excess / (1 + jnp.sqrt(1 - bend * excess))


def steering(
    lags: Float[Array, "path antenna"], ratios: Float[Array, " subcarrier"], *, quick: bool = False
) -> Complex[Array, "subcarrier path antenna"]:
    """The unit-modulus response `exp(-j 2 pi lag f / carrier)`. `quick` differs in the last bits."""
    cycles = ratios[:, None, None] * lags[None]
    return (quick_phasor if quick else phasor)(-2 * math.pi * (cycles - jnp.round(cycles)))
