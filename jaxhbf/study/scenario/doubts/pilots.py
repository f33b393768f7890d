"""Studies with pilots whose estimator assumes what the channel is not."""

from collections.abc import Iterator

import numpy as np

from jaxhbf.channel.band import SPEED_OF_LIGHT
from jaxhbf.estimation.pursuit import Pursuit
from jaxhbf.numerics.errors import InputError
from jaxhbf.study.scenario.case import Case, geometry
from jaxhbf.study.scenario.resolve import Setup


def _nearest(setup: Setup, case: Case, values: dict) -> float | None:
    """The least distance in metres from an array to a scatterer or to the other array, if the channel has any."""
    known = [array.min() for name, array in setup.source.arrays.items() if name.endswith("_distance")]
    model = case.channel.model_with(values) if case.channel.source == "random" else None
    known += filter(None, [values.get("distance"), getattr(model, "distance", None)])
    return float(min(known)) if known else None


def _of_sparsity(setup: Setup, case: Case, estimator: Pursuit, values: dict) -> Iterator[str]:
    name, (band, *arrays) = estimator.name, geometry(case.channel, values)
    if case.modes is not None and case.modes > estimator.most_paths:
        yield (
            f"The channel is not sparse: it has {case.modes} {'modes' if case.channel.source == 'dense' else 'paths'}, "
            f"and {name} finds at most {estimator.most_paths}. Raise its most_paths, or compare with least-squares."
        )
    elif case.channel.source in ("dense", "drawn"):
        yield f"{name} assumes a few far-field paths, which a matrix does not show: compare it with least-squares."
    if band is None and not case.channel.no_squint:
        yield f"{name} cannot follow the beam squint without the band: give --carrier and --bandwidth."
    if band and band.squint and case.channel.source == "dense" and getattr(estimator, "squint", True):
        yield (
            f"{name} assumes that the beams in the file squint. If its arrays respond as at the carrier on every "
            "subcarrier, as ray tracers write them, add --no-squint."
        )
    if band and (nearest := _nearest(setup, case, values)) is not None:
        extent = max(float(array.extent) for array in arrays if array)
        if nearest < (rayleigh := 2 * extent**2 * SPEED_OF_LIGHT / float(band.carrier)):
            yield (
                f"The channel lies in the near field ({nearest:.3g} m, within the Rayleigh distance of {rayleigh:.3g} "
                f"m), and {name} assumes plane waves: expect a floor in its error."
            )
    if (spacing := values.get("spacing", 0.5)) > estimator.oversampling / 4:
        yield f"The grid of {name} is coarse for this spacing: set its oversampling to {np.ceil(4 * spacing):.0f}."


def pilot_warnings(setup: Setup, schemes: int) -> Iterator[str]:
    """Those at the two ends of the sweep, for the first so many schemes."""
    settings = setup.scenario.settings
    for pick in (min, max) if "pilots" in settings else ():
        point = setup.point({name: pick(values) for name, values in settings.items()})
        if point.values["pilots"] < (users := point.channel.topology.users):
            yield f"Each user sends at least one pilot symbol, so {users} are sent, and the net rate pays for them."
        elif spare := point.values["pilots"] % users:
            sent = point.values["pilots"] - spare
            yield f"The {users} users send equally many pilot symbols, so {sent} of the {sent + spare} are sent."
        for index in range(schemes):
            try:
                case = setup.resolve(index, point).case
            except InputError:
                continue  # A search over hardware has corners that no scheme takes.
            if isinstance(case.estimator, Pursuit):
                yield from _of_sparsity(setup, case, case.estimator, point.values)
