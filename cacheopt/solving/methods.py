"""The table of methods, where release 0.2.0 had it."""

from cacheopt.search.methods import METHODS as METHODS
