"""The formulations: a problem is a list of parts on one Pyomo core."""

from cacheopt.preload import load_scipy_past_pyomo

load_scipy_past_pyomo()
