"""Channel models by name."""

import dataclasses
from typing import Any

from jaxhbf.channel.models.cdl import CdlA, CdlB, CdlC, CdlD, CdlE
from jaxhbf.channel.models.clustered import Clustered
from jaxhbf.channel.models.line_of_sight import LineOfSight
from jaxhbf.channel.models.model import ChannelModel
from jaxhbf.channel.models.paper import Paper
from jaxhbf.numerics.errors import InputError

MODELS: dict[str, type[ChannelModel]] = {
    kind.name: kind for kind in (Paper, Clustered, CdlA, CdlB, CdlC, CdlD, CdlE, LineOfSight)
}


def model_settings(kind: type[ChannelModel]) -> list[str]:
    """The names of a model's settings."""
    return [field.name for field in dataclasses.fields(kind)]


def channel_model(name: str, **settings: Any) -> ChannelModel:
    """Any channel model by its command-line name, with its settings: `channel_model("cdl-c", delay_spread=10e-9)`.

    The models are `paper`, `clustered`, `cdl-a` to `cdl-e` and `line-of-sight`.
    """
    if name not in MODELS:
        raise InputError(f"There is no channel model {name!r}. Use one of: {', '.join(MODELS)}.")
    known = model_settings(MODELS[name])
    if unknown := set(settings) - set(known):
        homes = [other for other, kind in MODELS.items() if min(unknown) in model_settings(kind)]
        raise InputError(
            f"The {name} model has no setting {min(unknown)!r}. It has: {', '.join(known)}."
            + (f" That setting belongs to: {', '.join(homes)}." if homes else "")
        )
    return MODELS[name](**settings)
