"""An alternating fit to the digital optimum, by conjugate gradients on the manifold of unit moduli."""

from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, PRNGKeyArray

from jaxhbf.hardware.architecture import Aperture
from jaxhbf.hardware.beamformer import Design
from jaxhbf.hardware.phase import Phase
from jaxhbf.methods.link import fit_digital_optimum
from jaxhbf.methods.method import Derivative, EndDesign, Hardware, Searching, WaterFillingOnLinks
from jaxhbf.methods.problem import Problem, Report
from jaxhbf.numerics import tiny
from jaxhbf.numerics.dense import abs2, adjoint, divide, matmul, phasor
from jaxhbf.numerics.modules import count_field
from jaxhbf.solvers.solution import improve

INNER_STEPS, INNER_TOLERANCE = 50, 1e-6
HALVINGS = 10
ARMIJO = 1e-4
OFDM_GAIN = 0.1
"""The authors' code stops once an analog step lowers the squared error, summed over the band, by no more than this."""


class _Fit(NamedTuple):
    """The two matrices, and by how much the last analog step lowered the squared error."""

    analog: Array
    digital: Array
    gain: Array


def _inner(left: Array, right: Array) -> Array:
    return (left.conj() * right).real.sum()


def _best_analog(
    start: Complex[Array, "antenna chain"], pull: Complex[Array, "antenna chain"], gram: Complex[Array, "chain chain"]
) -> tuple[Complex[Array, "antenna chain"], Float[Array, ""]]:
    """Maximise `2 Re tr(F^H pull) - tr(F gram F^H)` over unit moduli, by Polak and Ribiere's rule, with the gain."""

    def value_of(analog: Array) -> Array:
        return _inner(analog, 2 * pull - matmul(analog, gram))

    def tangent(analog: Array, vector: Array) -> Array:
        return vector - (vector * analog.conj()).real * analog

    def update(state: tuple[Array, Array, Array]) -> tuple[tuple[Array, Array, Array], Array]:
        analog, last_slope, last_direction = state
        free = pull - matmul(analog, gram)
        slope, value = tangent(analog, free), value_of(analog)
        share = divide(_inner(slope, slope - tangent(analog, last_slope)), abs2(last_slope).sum())
        direction = slope + jnp.maximum(share, 0) * tangent(analog, last_direction)
        direction = jnp.where(_inner(direction, slope) > 0, direction, slope)
        rise = _inner(direction, slope)
        # Newton's step along the direction, with the circles' own curvature wherever it holds the step back.
        bend = (abs2(direction) * jnp.maximum((free * analog.conj()).real, 0)).sum()
        newton = divide(rise, _inner(direction, matmul(direction, gram)) + bend)

        def moved(halvings: Array) -> Array:
            point = analog + newton * 0.5**halvings * direction
            return point / abs(point)

        def too_long(halvings: Array) -> Array:
            return (value_of(moved(halvings)) < value + ARMIJO * newton * 0.5**halvings * rise) & (halvings < HALVINGS)

        found = moved(jax.lax.while_loop(too_long, lambda halvings: halvings + 1, jnp.array(0)))
        return (found, slope, direction), value_of(found)

    first = (start, jnp.zeros_like(start), jnp.zeros_like(start))
    found = improve(update, first, value_of(start), steps=INNER_STEPS, tolerance=INNER_TOLERANCE)
    return found.point[0], found.value - value_of(start)


class MoAltMin(WaterFillingOnLinks, Searching):
    """`mo-altmin` (Yu, Shen, Zhang and Letaief, 2016): MO-AltMin for OFDM.

    It alternates least squares for the digital matrices with Riemannian conjugate gradients for the analog one.
    The phases are quantised at the end, and the digital matrices are then the best ones for them.

    Args:
        least_gain: Stop once an analog step lowers the squared error by no more than this. For OFDM the default is
            the authors' 0.1, as under beam squint a closer fit has a lower rate. On one subcarrier it has a higher
            one, so there the fit runs to convergence.
    """

    steps: int = count_field(200)
    tolerance: float = eqx.field(default=1e-5, kw_only=True)
    water_filling: bool = eqx.field(static=True, default=True, kw_only=True)
    least_gain: float | None = eqx.field(default=None, kw_only=True)
    corrected: ClassVar[str] = "0.3.0"
    name: ClassVar[str] = "mo-altmin"
    quantities: ClassVar[dict[str, str]] = {"altmin": "power of the digital optimum in the analog span"}
    source: ClassVar[str] = "Yu et al. 2016"
    hardware: ClassVar[Hardware] = Phase
    unlike_ends: ClassVar[bool] = True
    downlinks: ClassVar[bool] = True

    def derivative(self, problem: Problem) -> Derivative | str:
        return Derivative(self.water_filling)

    def __call__(self, problem: Problem, key: PRNGKeyArray) -> Design:
        def fit_end(beams: Array, aperture: Aperture, _: None, key: PRNGKeyArray, hardware: Phase) -> EndDesign:
            target = beams.reshape(aperture.antennas, -1)

            sources_gain = OFDM_GAIN if beams.shape[1] > 1 else 0.0
            searched_share = beams.shape[1] / problem.channel.shape[0]
            least_gain = searched_share * (sources_gain if self.least_gain is None else self.least_gain)

            def fitted(analog: Array, gain: Array) -> tuple[_Fit, Array]:
                """The matrix with its least-squares digital ones, and the part of the target that they hold."""
                root = tiny.whitener(analog)
                held = matmul(adjoint(matmul(analog, root)), target)
                return _Fit(analog, matmul(root, held), gain), abs2(held).sum()

            def update(fit: _Fit) -> tuple[_Fit, Array]:
                transposed = adjoint(fit.digital)
                return fitted(*_best_analog(fit.analog, matmul(target, transposed), matmul(fit.digital, transposed)))

            start = fitted(phasor(hardware.initial(key, aperture)["phases"]), jnp.zeros(()))
            found = improve(
                update, *start, steps=self.steps, tolerance=self.tolerance, done=lambda fit: fit.gain <= least_gain
            )
            return {"phases": jnp.angle(found.point.analog)}, Report.of(altmin=found)

        return fit_digital_optimum(problem, key, fit_end, water=self.water_filling)
