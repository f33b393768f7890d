"""The built-in metrics that have an axis of their own: the rate over the band, and a method's convergence."""

import re
from collections.abc import Iterable
from typing import ClassVar

import jax.numpy as jnp
import numpy as np

from jaxhbf.hardware.beamformer import Design
from jaxhbf.metrics.metric import Evaluation, Metric, Quantity, Series

RATE = "rate"
ANALOG_RATE = "rate behind one end's analog matrix"
RELAXED_RATE = "objective of relaxed settings"
"""The quantities that histories share, all in bit/s/Hz. The second has the other end and the powers held."""


def quantity_of(recorded: str, axis: str = "") -> Quantity:
    """How a history of what is `recorded` is shown."""
    unit = "bit/s/Hz" if recorded in (RATE, ANALOG_RATE, RELAXED_RATE) else ""
    return Quantity(recorded[:1].upper() + recorded[1:], unit, better="", axis=axis)


class SubcarrierRate(Metric):
    """`subcarrier-rate`: the rate on each subcarrier, counted from 0 at the lowest frequency."""

    name: ClassVar[str] = "subcarrier-rate"
    quantities: ClassVar[dict[str, Quantity]] = {
        "subcarrier_rate": Quantity("Rate on a subcarrier", "bit/s/Hz", axis="subcarrier")
    }

    def __call__(self, evaluation: Evaluation) -> dict[str, Series]:
        rates, quantity = (
            (evaluation.reception.rates * evaluation.weights[None]).sum(1),
            self.quantities["subcarrier_rate"],
        )
        return {"subcarrier_rate": Series(rates, jnp.arange(len(rates)), quantity, Quantity("Subcarrier"))}


class History(Metric):
    """`history`: the objective of the method's first solver at each step, at the transmitter.

    A later solver, such as `tabu`, gives `history_tabu`. A trial that has stopped keeps its last value.
    """

    name: ClassVar[str] = "history"
    quantities: ClassVar[dict[str, Quantity]] = {"history": Quantity("Objective", better="", axis="step")}

    def of(self, design: Design, order: Iterable[str] = ()) -> dict[str, Series]:
        """From a concrete design, whose solvers run in this `order` and then in their own."""
        found, recorded = {}, dict(design.quantities)
        for solver in dict.fromkeys(name for name in (*order, *design.history) if name in design.history):
            by_end = np.atleast_2d(design.history[solver])
            steps = np.ravel(np.asarray(design.steps.get(solver, by_end.shape[1])))
            values = by_end[0][: steps[0] + 1]
            name = "history_" + re.sub(r"\W", "_", solver, flags=re.ASCII)[:40] if found else "history"
            quantity = quantity_of(recorded.get(solver, solver), "step")
            if recorded.get(solver) == RELAXED_RATE and (by_end[0] != by_end[-1]).any():
                # Ends that are designed in turn are not to be compared with ends that move together.
                quantity = quantity._replace(long_name="Relaxed objective of the transmitter alone")
            found[name] = Series(values, np.arange(len(values)), quantity, Quantity("Step"), holds=True)
        return found

    def __call__(self, evaluation: Evaluation) -> dict[str, Series]:
        return self.of(evaluation.design)
