"""Solvers other than HiGHS, through Pyomo. They run in a process of their own, so that nothing they do is fatal."""
