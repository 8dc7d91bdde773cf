"""Optimise networks of caches, with a valid bound on every answer."""

import lazy_loader

from cacheopt.version import __version__ as __version__

# __init__.pyi lists the public names. They load on first use, so that `cacheopt --help` does not
# wait for pandas and Pyomo.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
