"""Greedy and local search for large instances. Its modules load Numba."""
