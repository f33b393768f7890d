"""Trained parameters in a study, and the split that keeps training channels apart from its own."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxhbf.io.parameters import read_trained
from jaxhbf.numerics.errors import InputError
from jaxhbf.study.scenario.parts import Part
from jaxhbf.study.scenario.program import Program
from jaxhbf.study.scenario.source import Source

OPTION = "parameters"
HELD_OUT = 0.2
"""The share of a file's trials or receivers that no training sees."""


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


def has_trained_on(files: Iterator[str], source: Source) -> bool:
    """Whether any of them was trained on channels of this source's file."""
    known = [read_trained(file).conditions.get("file") for file in files] if source.arrays else []
    return any(known) and source.digest() in known


def split_source(source: Source, split: str | None) -> Source:
    """A file's training trials or its held-out ones. The split depends on their number alone, and on no seed."""
    if split is None or not source.arrays:
        return source
    if source.size < 2:
        raise InputError("One channel cannot be split into training and test channels: give a file with more trials.")
    order, held_out = np.random.default_rng(0).permutation(source.size), max(round(HELD_OUT * source.size), 1)
    rows = np.sort(order[:held_out] if split == "test" else order[held_out:])
    words = "held out from training" if split == "test" else "for training"
    return dataclasses.replace(
        source,
        arrays={name: array[rows] for name, array in source.arrays.items()},
        receivers=None if source.receivers is None else source.receivers[rows],
        description=f"{source.description} Only the {len(rows)} of its {source.size} that are {words} are used.",
        whole=source.digest(),
    )
