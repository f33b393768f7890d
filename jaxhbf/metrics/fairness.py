"""How a downlink shares its rate among the users."""

from collections.abc import Container
from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array

from jaxhbf.goals.objectives import Objective
from jaxhbf.metrics.metric import Evaluation, Metric, Quantity
from jaxhbf.numerics.dense import normalise
from jaxhbf.topology.topology import Topology


class Fairness(Metric):
    """`fairness`: each user's rate r, the least of them, and Jain's index `(sum r)^2 / (users sum r^2)`."""

    name: ClassVar[str] = "fairness"
    quantities: ClassVar[dict[str, Quantity]] = {
        "user_rate": Quantity("User's rate", "bit/s/Hz", axis="user"),
        "worst_rate": Quantity("Worst user's rate", "bit/s/Hz"),
        "jain": Quantity("Jain's index"),
    }

    @classmethod
    def implied(cls, topology: Topology, objective: Objective, settings: Container[str]) -> bool:
        return topology.has_users

    def unfit(self, topology: Topology, objective: Objective) -> str | None:
        return None if topology.has_users else "fairness is among the users of a downlink: give --users."

    def __call__(self, evaluation: Evaluation) -> dict[str, Array]:
        rates = evaluation.reception.rates.mean(0)
        jain = jnp.where(rates.any(), normalise(rates, 0).sum() ** 2 / len(rates), jnp.nan)
        return {"user_rate": rates, "worst_rate": rates.min(), "jain": jain}
