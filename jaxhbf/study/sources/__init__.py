"""Where a study's channels come from: a model, a user's function, imported paths, or matrices in a file."""

from jaxhbf.io.importers import holds_paths
from jaxhbf.numerics.errors import InputError
from jaxhbf.study.scenario.scenario import Scenario
from jaxhbf.study.sources.matrices import MatrixEnsemble
from jaxhbf.study.sources.models import load_model
from jaxhbf.study.sources.paths import PathEnsemble
from jaxhbf.study.sources.source import Ensemble


def load_ensemble(scenario: Scenario) -> Ensemble:
    """Read the scenario's channel files, or load its model."""
    if scenario.channel.file is None:
        return load_model(scenario)
    if scenario.model is not None:
        raise InputError("Channels come from a model or from a file: leave out one of them.")
    return (PathEnsemble if holds_paths(scenario.channel.file) else MatrixEnsemble).read(scenario)
