"""Channels from a user's plain function."""

import dataclasses
from typing import Any

import numpy as np

from jaxhbf.channel.channel import numerical_rank
from jaxhbf.channel.paths import Paths
from jaxhbf.methods.outside.arguments import frequencies_of, path_fields
from jaxhbf.methods.outside.matrices import numeric
from jaxhbf.numerics import checks
from jaxhbf.numerics.arguments import named_arguments
from jaxhbf.numerics.dense import rounded_up
from jaxhbf.numerics.errors import InputError
from jaxhbf.study.engine.outside.pool import Caller
from jaxhbf.study.scenario.case import ChannelCase
from jaxhbf.study.scenario.settings import SETTINGS

Data = dict[str, np.ndarray]


def _as_paths(case: ChannelCase, paths: Paths) -> tuple[ChannelCase, Data]:
    users = {"user": case.users} if case.users else {}
    checks.shape("Its Paths", paths.gain, **users, path=None)
    count = rounded_up(paths.gain.shape[-1])
    widths = [(0, 0)] * len(users) + [(0, count - paths.gain.shape[-1])]
    data = {
        name: np.pad(one, widths, "constant" if name == "gain" else "edge") for name, one in path_fields(paths).items()
    }
    return dataclasses.replace(case, source="paths", model=None, shapes=case.shapes | {"paths": count}), data


def _as_dense(case: ChannelCase, returned: Any, numbers: dict[str, float]) -> tuple[ChannelCase, Data]:
    shapes, matrices = case.shapes, numeric("Its channel", returned) + 0j
    for name in (name for name in shapes | numbers if name.endswith(("element", "spacing", "yaw", "pitch", "roll"))):
        raise InputError(f"{name} needs paths, and it returned a matrix: return Paths, or leave it out.")
    rows = case.topology.row_axes
    matrices = matrices[None] if shapes["subcarriers"] == 1 and matrices.ndim == len(rows) + 1 else matrices
    checks.shape("Its channel", matrices, subcarrier=shapes["subcarriers"], **rows, tx=shapes["tx_antennas"])
    matrices = matrices.reshape(len(matrices), case.topology.rows, -1).astype(
        np.complex128 if case.double else np.complex64
    )
    rank = None if case.users else rounded_up(numerical_rank(matrices))
    return dataclasses.replace(case, source="dense", model=None, rank=rank), {"channel": matrices}


def call_model(
    case: ChannelCase, numbers: dict[str, float], seed: int, trial: int, caller: Caller
) -> tuple[ChannelCase, Data]:
    """One trial's matrices or paths, and the case that takes them as it would a file's."""
    assert case.model is not None
    program, shapes, entropy = case.model.thing, case.shapes, np.random.SeedSequence([seed, trial])
    offered = {
        name: SETTINGS[name].in_python(one)
        for name, one in (shapes | numbers).items()
        if SETTINGS[name].part == "model"
    }
    offered |= {name: shapes.get(name) for name in ("tx_antennas", "rx_antennas", "users", "tx_rows", "rx_rows")}
    offered |= {"user_antennas": case.users and case.topology.rx_antennas}
    offered |= {"rng": None, "carrier": numbers["carrier"], "bandwidth": numbers["bandwidth"]}
    offered["frequencies"] = frequencies_of(numbers["carrier"], numbers["bandwidth"], shapes["subcarriers"])
    names = [name for name in named_arguments(program, program.__name__, offered, {}) if name != "options"]

    def drawn() -> tuple[ChannelCase, Data]:
        arguments = {name: np.random.default_rng(entropy) if name == "rng" else offered[name] for name in names}
        returned = caller.call(program, arguments, int(entropy.generate_state(1)[0])).result
        return _as_paths(case, returned) if isinstance(returned, Paths) else _as_dense(case, returned, numbers)

    found = drawn()
    if trial == 0 and not all(map(np.array_equal, found[1].values(), drawn()[1].values())):
        raise InputError("It gave two channels for one trial, so schemes could not be paired: draw only from `rng`.")
    return found
