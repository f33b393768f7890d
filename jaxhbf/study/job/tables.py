"""The beam tables that a study's schemes name."""

from collections.abc import Iterator
from typing import Any

from jaxhbf.hardware.beam_table import BeamTable
from jaxhbf.io.beam_files import load_beams
from jaxhbf.io.order import Order
from jaxhbf.methods.baselines.codebook import Codebook
from jaxhbf.study.scenario.keys import listed
from jaxhbf.study.scenario.scenario import Scenario


def with_tables(options: dict[str, Any], order: Order) -> dict[str, Any]:
    """The options of `codebook`, with the table of each file.

    A user's own matrix has its antennas in the order of the channel's file, as a design has. A trained table runs row
    by row.
    """
    tables = {}
    for name, matrix in (("beams", "F_RF"), ("rx_beams", "W_RF")):
        if isinstance(file := options.get(name), str):
            tables[name] = table = load_beams(file)
            if table.rows is None:
                tables[name] = BeamTable(order.matrices_from_file({matrix: table.weights}, user_axis=False)[matrix])
    return options | tables


def named_tables(scenario: Scenario) -> Iterator[tuple[str, BeamTable]]:
    """Each table that some scheme's `codebook` takes for the transmitter, with its file or else its scheme."""
    for scheme in (one for one in scenario.schemes if one.method == Codebook.name or isinstance(one.method, Codebook)):
        for given in listed(
            ((scenario.options or {}) | scheme.options).get("beams", getattr(scheme.method, "beams", ()))
        ):
            if isinstance(given, str):
                yield given, load_beams(given)
            elif isinstance(given, BeamTable):
                yield f"The table of {scheme.name}", given
