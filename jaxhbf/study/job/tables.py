"""The beam tables that a study's schemes name."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jaxhbf.hardware.beam_table import BeamTable
from jaxhbf.io.beam_files import StoredTable, read_beams
from jaxhbf.io.order import Order
from jaxhbf.methods.baselines.codebook import Codebook
from jaxhbf.study.scenario.keys import listed
from jaxhbf.study.scenario.scenario import Scenario

OPTIONS = ("beams", "rx_beams")


def with_tables(options: dict[str, Any], order: Order) -> dict[str, Any]:
    """The options of `codebook`, with the table of each file.

    A user's own matrix has its antennas in the order of the channel's file, as a design has. A trained table runs row
    by row.
    """
    tables = {}
    for name, matrix in zip(OPTIONS, ("F_RF", "W_RF"), strict=True):
        if isinstance(file := options.get(name), str):
            tables[name] = table = read_beams(Path(file)).table
            if table.rows is None:
                tables[name] = BeamTable(order.matrices_from_file({matrix: table.weights}, user_axis=False)[matrix])
    return options | tables


def named_tables(scenario: Scenario) -> Iterator[tuple[str, StoredTable]]:
    """Each file that some scheme's `codebook` takes for the transmitter, and what it holds."""
    schemes = [one for one in scenario.schemes if one.method == Codebook.name or isinstance(one.method, Codebook)]
    given = [((scenario.options or {}) | scheme.options).get("beams") for scheme in schemes]
    for file in dict.fromkeys(file for one in given for file in listed(one) if isinstance(file, str)):
        yield file, read_beams(Path(file))
