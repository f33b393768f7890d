"""Design and compare wideband hybrid beamformers.

Files are read by `jaxhbf.io`, and studies are run by `jaxhbf.study`. Neither is imported here.
"""

import lazy_loader

# The names are in `__init__.pyi`. Each is imported at its first use, so that `--help` need not wait for JAX.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
