"""Bounds: the L-relaxation and its kin by outer approximation, and by putting prices on limits."""
