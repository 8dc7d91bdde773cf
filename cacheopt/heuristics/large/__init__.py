"""Greedy and local search for large instances. Only this package and the decomposition import Numba."""
