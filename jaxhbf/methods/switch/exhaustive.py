"""The best switches of a small array."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, PRNGKeyArray

from jaxhbf.hardware.architecture import Aperture, Architecture
from jaxhbf.hardware.beamformer import Design
from jaxhbf.hardware.switch import Switch
from jaxhbf.kernels.analog_rate import AnalogRate
from jaxhbf.kernels.changes import mean_log
from jaxhbf.methods.link import design_ends
from jaxhbf.methods.method import Derivative, EndDesign, Method
from jaxhbf.methods.problem import Outline, Problem, Report, design_of
from jaxhbf.methods.switch.rounding import MOST_FREE, search_all
from jaxhbf.numerics import checks, tiny
from jaxhbf.numerics.dense import adjoint, einsum, matmul

MOST_SWITCHES = 24
CANDIDATES = 128


def _best_by_columns(gains: Complex[Array, "k row antenna"], chains: int) -> Float[Array, "antenna chain"]:
    """The optimum, by enumerating all columns but the last and bounding the last.

    Given the other columns, a last column f adds `mean_k ln(f^T P_k f) - ln(f^T P f)`, where P
    projects off their span and `P_k = P + (G P)^H (I + T T^H)^-1 (G P)`. By Jensen's inequality the
    mean of P_k bounds that from above, at the cost of one subcarrier. Only columns whose bound beats
    the best so far are scored exactly. The columns' order does not matter, so their codes rise.
    """
    antennas = gains.shape[2]
    codes = np.arange(2**antennas)
    columns = jnp.asarray((codes[:, None] >> np.arange(antennas)[None]) & 1, float)

    def quadratic(form: Array, vectors: Array) -> Array:
        return (matmul(vectors, form) * vectors).sum(1)

    def try_prefix(number: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
        prefix = (number >> antennas * jnp.arange(chains - 1)) % 2**antennas
        fixed = columns[prefix].T
        basis = matmul(fixed, tiny.whitener(fixed))
        projector = jnp.eye(antennas) - matmul(basis, basis.T)
        ridge = tiny.ridge(tiny.inward(adjoint(matmul(gains, basis))))
        rest = matmul(adjoint(tiny.outward(ridge.bottom)), matmul(gains, projector))
        forms = projector[None] + matmul(adjoint(rest), rest).real
        lengths = quadratic(projector, columns)
        allowed = (lengths > 1e-3) & (codes > prefix[-1]) & basis.any(0).all()
        offsets = ridge.log_det().mean() - jnp.log(jnp.where(allowed, lengths, 1))
        bounds = jnp.where(allowed, offsets + jnp.log(quadratic(forms.mean(0), columns)), -jnp.inf)

        def score(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            bounds, value, bits = state
            (picked,) = jnp.nonzero(bounds > value, size=CANDIDATES, fill_value=bounds.argmax())
            pairs = (columns[picked, :, None] * columns[picked, None]).reshape(CANDIDATES, -1)
            values = offsets[picked] + mean_log(einsum("cp,kp->ck", pairs, forms.reshape(len(forms), -1)))
            winner = jnp.concatenate([fixed, columns[picked[values.argmax()], :, None]], axis=1)
            better = values.max() > value
            return (bounds.at[picked].set(-jnp.inf), jnp.fmax(values.max(), value), jnp.where(better, winner, bits))

        return jax.lax.while_loop(lambda state: state[0].max() > state[1], score, (bounds, *best))[1:]

    def if_rising(number: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
        rising = (jnp.diff((number >> antennas * jnp.arange(chains - 1)) % 2**antennas, prepend=0) > 0).all()
        return jax.lax.cond(rising, try_prefix, lambda _, best: best, number, best)

    start = (jnp.array(-jnp.inf, float), jnp.eye(antennas, chains))
    return jax.lax.fori_loop(0, 2 ** (antennas * (chains - 1)), if_rising, start)[1]


def _best_for_detector(problem: Problem) -> Float[Array, "antenna chain"]:
    """The optimum of an uplink, by trying every setting."""
    gains, aperture = problem.user_gains, problem.apertures[0]

    def rate(bits: Array) -> Array:
        effective = adjoint(matmul(gains, matmul(bits, tiny.whitener(bits))))
        return (problem.topology.reception(effective[None]).rates.mean(0) * problem.weights).sum()

    start = jnp.eye(aperture.antennas, aperture.chains)
    return search_all(rate, start, jnp.ones(start.shape, bool))


def _too_many(switches: int, most: int) -> str | None:
    if switches <= most:
        return None
    return (
        f"An exhaustive search would try 2^{switches} candidates, and the limit is 2^{most}: "
        "use fewer antennas or chains, or pga-ts."
    )


class Exhaustive(Method):
    """`exhaustive`: the true optimum of each end's objective, for up to 24 switches (20 with one chain).

    In an uplink that is the detector's weighted sum rate, for up to 20 switches.
    """

    name: ClassVar[str] = "exhaustive"
    source: ClassVar[str] = "Ma, Nguyen and Juntti 2025, baseline"
    hardware: ClassVar[type[Architecture]] = Switch
    unlike_ends: ClassVar[bool] = True
    uplinks: ClassVar[bool] = True
    water_filling: ClassVar[bool] = False

    def check(self, architecture: Architecture, tx_antennas: int, rows: int) -> None:
        most = MOST_SWITCHES if architecture.rf_chains > 1 else MOST_FREE
        if reason := _too_many(max(tx_antennas, rows) * architecture.rf_chains, most):
            raise checks.InputError(reason)

    def unfit(self, outline: Outline) -> str | None:
        switches = outline.topology.tx_antennas * outline.architectures[0].rf_chains
        return super().unfit(outline) or (_too_many(switches, MOST_FREE) if outline.topology.sender else None)

    def derivative(self, problem: Problem) -> Derivative | str:
        return Derivative(self.water_filling)

    def __call__(self, problem: Problem, key: PRNGKeyArray) -> Design:
        def design_end(gains: Array, aperture: Aperture, _: None, __: PRNGKeyArray) -> EndDesign:
            if aperture.chains > 1:
                return {"switches": _best_by_columns(gains, aperture.chains)}, Report.of()
            start = jnp.ones((aperture.antennas, 1))
            return {"switches": search_all(AnalogRate.link(gains), start, start > 0)}, Report.of()

        if problem.topology.sender:
            return design_of(problem, [{"switches": _best_for_detector(problem)}], Report.of())
        return design_ends(problem, key, design_end)
