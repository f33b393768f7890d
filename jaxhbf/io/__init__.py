"""Read channels and paths from files, and store designs."""

from jaxhbf.io.channels import ChannelFile, read_channel
from jaxhbf.io.design_files import DesignFile, load_design, save_design
from jaxhbf.io.importers import read_paths
from jaxhbf.io.paths.path_set import PathSet, save_paths
from jaxhbf.io.paths.sionna import from_sionna

__all__ = [
    "ChannelFile",
    "DesignFile",
    "PathSet",
    "from_sionna",
    "load_design",
    "read_channel",
    "read_paths",
    "save_design",
    "save_paths",
]
