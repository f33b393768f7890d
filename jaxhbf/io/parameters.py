"""A learned method's parameters as a file: plain arrays and JSON in a `.npz`, with no pickle."""

import json
import os
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import numpy as np

from jaxhbf.io.files import existing, reading, require_version, save_arrays
from jaxhbf.methods.method import Method
from jaxhbf.numerics.errors import InputError

FORMAT_VERSION = 1
MARKER = "jaxhbf_parameters"
Learned = TypeVar("Learned", bound=Method)


class Trained(NamedTuple):
    """What such a file holds.

    Attributes:
        parameters: The best ones on the validation channels, each by its place in the method.
        conditions: What they were trained for, and how.
        curve: (check, 2): the number of steps taken, and the mean objective on the validation channels.
        state: The last parameters and the optimiser's state, from which a training goes on.
        trained_on: (channel, feature): the fingerprints of a file's training channels. Release 0.3 stored none.
    """

    parameters: dict[str, np.ndarray]
    conditions: dict[str, Any]
    curve: np.ndarray
    state: list[np.ndarray]
    trained_on: np.ndarray | None = None


def named_parameters(method: Method) -> dict[str, Any]:
    """The method's array fields of real or complex numbers, each by its place, such as `net.layers[0].weight`."""
    leaves = jax.tree.leaves_with_path(eqx.filter(method, eqx.is_inexact_array))
    return {jax.tree_util.keystr(path).lstrip("."): leaf for path, leaf in leaves}


def write_trained(path: Path, trained: Trained) -> None:
    """Replace the file, atomically."""
    arrays = {MARKER: FORMAT_VERSION, "conditions": json.dumps(trained.conditions), "validation": trained.curve}
    arrays |= {} if trained.trained_on is None else {"trained_on": trained.trained_on}
    arrays |= {f"parameter {name}": np.asarray(array) for name, array in trained.parameters.items()}
    save_arrays(
        path, arrays | {f"state {index}": np.asarray(one) for index, one in enumerate(trained.state)}, matlab=False
    )


def read_trained(path: str | os.PathLike) -> Trained:
    """All of the file."""
    with reading(path := existing(path), "trained parameters"), np.load(path, allow_pickle=False) as file:
        if MARKER not in file:
            raise InputError(f"{path} holds no trained parameters: `jaxhbf train` writes those.")
        require_version(path, int(file[MARKER]), FORMAT_VERSION)
        parameters = {name.partition(" ")[2]: file[name] for name in file if name.startswith("parameter ")}
        state = [file[f"state {index}"] for index in range(sum(name.startswith("state ") for name in file))]
        return Trained(
            parameters, json.loads(str(file["conditions"])), file["validation"], state, file.get("trained_on")
        )


def load_parameters(path: str | os.PathLike, method: Learned) -> Learned:
    """`method`, with the parameters that `train` wrote in place of its own."""
    stored, whole = read_trained(path).parameters, method.with_parameters()
    own = named_parameters(whole)
    for name in (name for name in own | stored if np.shape(own.get(name, [])) != np.shape(stored.get(name, []))):
        there, here = (f"the shape {one[name].shape}" if name in one else "no place" for one in (stored, own))
        raise InputError(
            f"{path} is for another method, or one of another size: {name} has {there} there, and {here} in "
            f"{method.name}."
        )
    arrays, rest = eqx.partition(whole, eqx.is_inexact_array)
    return eqx.combine(jax.tree.unflatten(jax.tree.structure(arrays), [stored[name] for name in own]), rest)
