"""The built-in schemes."""

from jaxhbf.methods.catalogue import ARCHITECTURES, METHODS
from jaxhbf.study.results.text import Table


def list_schemes() -> Table:
    """The built-in schemes, with their sources."""
    rows = [
        [architecture, name, ", ".join(uses), method.source]
        for architecture, hardware in ARCHITECTURES.items()
        for name, method in METHODS.items()
        if (uses := [use for use in ("link", "downlink", "uplink") if method.serves(hardware, use)])
    ]
    return Table(["architecture", "method", "for", "source"], rows, 4, [])
