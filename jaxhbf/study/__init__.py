"""All that the command line can do. Each module here is one such job, on top of the four packages below.

A study flows through `scenario`, `engine`, `results` and `plots`, once and in this order.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
