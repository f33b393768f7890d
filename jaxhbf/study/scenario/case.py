"""A scheme at one point of a sweep, split into what sets shapes and what is only numbers."""

import dataclasses
import functools
import hashlib
import json
from typing import Any

from jaxhbf.hardware.architecture import Architecture
from jaxhbf.methods.method import Method
from jaxhbf.study.scenario.description import changed_fields, plain_data
from jaxhbf.study.scenario.settings import SCHEME_SETTINGS


def _essence(value: Any) -> Any:
    """Our own classes leave out their defaults, so that a later release can give them more fields."""
    if dataclasses.is_dataclass(value) and type(value).__module__.startswith("jaxhbf."):
        return {"name": getattr(value, "name", None)} | changed_fields(value)
    return plain_data(value)


@dataclasses.dataclass(frozen=True, eq=False)
class Case:
    """All that one compiled function is specific to. `traced` names the numbers that it takes."""

    architecture: Architecture
    method: Method
    source: str
    tx_antennas: int
    tx_rows: int
    rx_antennas: int | None
    rx_rows: int
    users: int | None
    subcarriers: int
    paths: int | None
    streams: int
    weights: tuple[float, ...] | None
    rank: int | None
    redraw_gains: bool
    double: bool
    traced: tuple[str, ...]
    normalize: bool = False
    """For matrices per path: scale the channel to unit mean power once it is on the band."""

    @functools.cached_property
    def identity(self) -> str:
        """A name for this case's saved chunks. A field that is `None` or false has no part in it."""
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        described = {
            name: _essence(value) for name, value in values.items() if value is not None and value is not False
        }
        return hashlib.sha256(json.dumps(described, sort_keys=True).encode()).hexdigest()[:16]

    def __hash__(self) -> int:
        return hash(self.identity)

    def __eq__(self, other: object) -> bool:
        same_class = isinstance(other, Case) and type(self.architecture) is type(other.architecture)
        return same_class and self.identity == other.identity  # pyright: ignore

    @property
    def scheme_settings(self) -> dict[str, Any]:
        """The numeric settings of the architecture and the method, with their defaults."""
        found = vars(self.architecture) | vars(self.method) | {"streams": self.streams}
        if self.architecture.name == "digital":
            del found["rf_chains"]
        return {name: found[name] for name in SCHEME_SETTINGS if found.get(name) is not None}

    @property
    def working_bytes(self) -> int:
        """A generous estimate of the memory that one design takes."""
        rows, chains = self.rx_antennas or 0, self.architecture.rf_chains
        width = max(self.paths or self.rank or min(rows, self.tx_antennas), chains) * ((self.users or 0) + 1)
        lines = getattr(self.architecture, "delays", 0) * chains
        # The 160 bytes per entry allow for twenty complex temporaries.
        total = 160 * self.subcarriers * (self.tx_antennas + rows) * width + 16 * self.tx_antennas * lines**2
        if self.source == "dense" or "estimate_error" in self.traced:
            total += 160 * self.subcarriers * self.tx_antennas * max(rows, 1)
        elif "converter_bits" in self.traced and self.architecture.name == "digital":
            total += 32 * self.subcarriers * self.tx_antennas * max(rows, 1)
        return total * (2 if self.double else 1)
