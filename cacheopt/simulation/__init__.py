"""The request-level simulator and the online policies. Importing this file loads no Numba."""

from cacheopt.preload import load_scipy_past_pyomo

load_scipy_past_pyomo()
