"""Metrics over an axis of their own, from the curves of a study as one array."""

import json

import numpy as np
import xarray as xr
from jaxtyping import Float

from jaxhbf.metrics.metric import Series
from jaxhbf.numerics.errors import InputError


def _places(name: str, series: Series) -> Float[np.ndarray, " place"]:
    """Those that all trials of a curve share. A trial may end early."""
    places = np.fmax.reduce(series.places, 0)
    if ((series.places != places[None]) & ~np.isnan(series.places)).any():
        raise InputError(
            f"The axis {series.quantity.axis} of {name} differs between trials, so there is no mean over them: "
            "return the same places in each."
        )
    return places


def _held(values: Float[np.ndarray, "trial place"]) -> Float[np.ndarray, "trial place"]:
    """Each trial keeps its last value to the end."""
    latest = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(values.shape[1])[None]), axis=1)
    return np.take_along_axis(values, latest, 1)


def over_one_axis(name: str, curves: list[Series | None], schemes: list[str], trials: int) -> xr.DataArray:
    """(curve, trial, axis), over all places that any curve has. `schemes` has the name of each curve's."""
    known = {index: one for index, one in enumerate(curves) if one is not None}
    places = {index: _places(name, one) for index, one in known.items()}
    axis = np.unique(np.concatenate(list(places.values())))
    whole = np.full((len(curves), trials, len(axis)), np.nan)
    for index, one in known.items():
        whole[index][:, np.searchsorted(axis, places[index])] = _held(one.values) if one.holds else one.values
    first = next(iter(known.values()))
    about = {"long_name": first.quantity.long_name, "units": first.quantity.units}
    about |= {} if first.quantity.scale == "linear" else {"scale": first.quantity.scale}
    if len({one.quantity for one in known.values()}) > 1:
        units = {one.quantity.units for one in known.values()}
        meanings = {schemes[index]: one.quantity[:2] for index, one in known.items()}
        about = {"long_name": "Each method's own objective", "units": units.pop() if len(units) == 1 else ""}
        about["meanings"] = json.dumps(meanings)
    axis = axis.astype(int) if (axis == axis.round()).all() and abs(axis).max() < 2**31 else axis
    coordinate = first.quantity.axis, axis, {"long_name": first.along.long_name, "units": first.along.units}
    return xr.DataArray(whole, {coordinate[0]: coordinate}, ("curve", "trial", coordinate[0]), attrs=about)
