"""solve, compare and certify; the methods by name; and the plan that `auto` follows."""

from cacheopt.preload import load_scipy_past_pyomo

load_scipy_past_pyomo()
