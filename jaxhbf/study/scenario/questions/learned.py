"""Trained parameters in a study, and the split that keeps training channels apart from its own."""

import contextlib
import dataclasses
import itertools
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxhbf.io.parameters import Trained, read_trained
from jaxhbf.io.stored import unit_mean_power
from jaxhbf.numerics.errors import InputError
from jaxhbf.study.scenario.parts import Part
from jaxhbf.study.scenario.program import Program
from jaxhbf.study.scenario.source import Source, load_source
from jaxhbf.study.scenario.tables import Scenario

OPTION = "parameters"
HELD_OUT = 0.2
"""The share of a file's trials or receivers that no training sees."""
SAME_FINGERPRINT = 1e-6


def takes_parameters(method: Part) -> bool:
    """Whether the option names a trained file for this method. A field of that name is the user's own."""
    if method.kind is Program or OPTION in method.fields:
        return False
    if not method.digest:
        return method.kind.as_written
    return any(map(eqx.is_inexact_array, jax.tree.leaves(method.with_settings({}).with_parameters())))


def trained_files(schemes: Any, methods: list[Part]) -> Iterator[str]:
    """The files of trained parameters that these schemes use."""
    for scheme, method in zip(schemes, methods, strict=True):
        if OPTION in scheme.options and takes_parameters(method):
            yield str(scheme.options[OPTION])


def fingerprints(source: Source) -> Float[np.ndarray, "channel 6"]:
    """Numbers that tell a file's channels apart, whatever their precision, scale, order or conjugation as read."""

    def of_matrices(trial: np.ndarray) -> list[float]:
        entries = unit_mean_power(trial.astype(complex).reshape(1, -1))
        real, imaginary = np.real(entries), np.imag(entries)
        return [abs(part.mean()) for part in (real, imaginary, abs(real), abs(imaginary), real**2, real * imaginary)]

    if source.kind == "dense":
        return np.array([of_matrices(trial) for trial in source.arrays["channel"]])
    paths = source.arrays
    shares = abs(paths["gain"]) / abs(paths["gain"]).sum(1, keepdims=True)
    angles = [turn(paths[name]) for name in ("aod", "aoa") for turn in (np.cos, np.sin)]
    return np.stack([(shares * one).sum(1) for one in (shares, np.sin(paths["aod_elevation"]), *angles)], axis=1)


def trained_rows(trained: Trained, source: Source) -> Bool[np.ndarray, " channel"]:
    """Which of a source's channels the parameters are known to have been trained on."""
    if trained.trained_on is None or not source.arrays:
        return np.zeros(source.size, bool)
    from scipy.spatial import KDTree  # It is slow to import, and few studies need it.

    distances = KDTree(trained.trained_on).query(fingerprints(source), p=np.inf)[0]
    return (distances < SAME_FINGERPRINT) & source.served


def _named_parameters(scenario: Scenario) -> Iterator[Trained]:
    """All that the scenario's options name, for whichever method."""
    for options in (scenario.options or {}, *(scheme.options for scheme in scenario.schemes)):
        for file in np.ravel(options.get(OPTION, [])).tolist():
            with contextlib.suppress(InputError):  # The option may be the user's own, with another meaning.
                yield read_trained(str(file))


def _digests_as_read_by_0_3(scenario: Scenario) -> Iterator[str]:
    """That release knew a file by its digest alone, which depends on two flags that change no channel's identity."""
    for double, normalize in itertools.product((False, True), repeat=2):
        reading = scenario.channel.model_copy(update={"normalize": normalize})
        with contextlib.suppress(InputError):
            source = load_source(scenario.model_copy(update={"double": double, "channel": reading}))
            yield source.former_digest or source.digest()


def needs_held_out(scenario: Scenario, source: Source) -> bool:
    """Whether some parameters that the scenario names were trained on the training part of its file."""
    for trained in _named_parameters(scenario) if source.size > 1 else ():
        if trained.trained_on is not None:
            seen = trained_rows(trained, source)
            if seen.any() and (seen | ~source.served)[_split_rows(source.size, "train")].all():
                return True
        elif trained.conditions.get("file") and trained.conditions["file"] in _digests_as_read_by_0_3(scenario):
            return True
    return False


def _split_rows(size: int, split: str) -> Int[np.ndarray, " row"]:
    order, held_out = np.random.default_rng(0).permutation(size), max(round(HELD_OUT * size), 1)
    return np.sort(order[:held_out] if split == "test" else order[held_out:])


def split_source(source: Source, split: str | None) -> Source:
    """A file's training trials or its held-out ones. The split depends on their number alone, and on no seed."""
    if split is None or not source.arrays:
        return source
    if source.size < 2:
        raise InputError("One channel cannot be split into training and test channels: give a file with more trials.")
    rows = _split_rows(source.size, split)
    words = "held out from training" if split == "test" else "for training"
    return dataclasses.replace(
        source,
        arrays={name: array[rows] for name, array in source.arrays.items()},
        receivers=None if source.receivers is None else source.receivers[rows],
        description=f"{source.description} Only the {len(rows)} of its {source.size} that are {words} are used.",
        whole=source.digest(),
    )
