"""Lagrangian heuristics: from a relaxation's copies to a feasible solution, and local search around it."""
