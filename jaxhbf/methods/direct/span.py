"""A fully digital transmitter, as the search for an objective sees it: a few inputs that span all worth sending."""

from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact, PRNGKeyArray

from jaxhbf.goals.catalogue import is_own
from jaxhbf.hardware.architecture import Aperture, Architecture, Settings
from jaxhbf.methods.problem import Problem
from jaxhbf.numerics import tiny
from jaxhbf.numerics.dense import adjoint

GENTLER = 0.3
"""Its settings are logarithms and shares, which need smaller steps than phases."""


class Span(Architecture):
    """The inputs start as an orthonormal basis of the receivers' channels and the probes, on each subcarrier.

    Under a total power limit, an objective of rates and probes needs no more. Under a limit per antenna, the optimum
    lies in that span with a `taper` over the antennas, which holds the limit's multipliers. An objective that sees the
    matrices themselves may want any direction, so then the basis is `free` to move. With neither, it has no settings,
    and can also stand for an analog matrix that is given.
    """

    basis: Inexact[Array, "..."] = eqx.field(kw_only=True)
    taper: bool = eqx.field(static=True, default=False, kw_only=True)
    free: bool = eqx.field(static=True, default=False, kw_only=True)
    lossless: ClassVar[bool] = True
    final_pull_share: ClassVar[float] = 0.0

    @staticmethod
    def of(problem: Problem, rows: Inexact[Array, "subcarrier row antenna"]) -> "Span":
        """For the problem's objective and limit, and these channels and probes."""
        free = problem.objective.sees_matrices or is_own(problem.limit)
        return Span(basis=tiny.orthonormal(adjoint(rows)), taper=problem.limit.per_antenna, free=free)

    def initial(self, key: PRNGKeyArray, aperture: Aperture) -> Settings:
        settings = {"taper": jnp.zeros(aperture.antennas)} if self.taper else {}
        return settings | ({"shift": jnp.zeros((2, *self.basis.shape))} if self.free else {})

    def analog(self, settings: Settings, aperture: Aperture) -> Inexact[Array, "*subcarrier antenna input"]:
        basis = self.basis
        if self.free:
            basis += jax.lax.complex(*settings["shift"]) * (GENTLER / aperture.antennas**0.5)
        return basis * jnp.exp(GENTLER * settings["taper"])[None, :, None] if self.taper else basis

    def relaxed(self, settings: Settings, aperture: Aperture, hardness: Float[Array, ""]) -> tuple[Array, None]:
        return self.analog(settings, aperture), None

    def nearest(self, settings: Settings, aperture: Aperture) -> Settings:
        return settings

    def components(self, aperture: Aperture) -> dict[str, int]:
        return {}
