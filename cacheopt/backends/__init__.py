"""HiGHS, IPOPT, SCIP and other Pyomo solvers. This package knows Pyomo, not caches."""
