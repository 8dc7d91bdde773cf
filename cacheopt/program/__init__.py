"""A problem as arrays, in the one shape that every dual, heuristic and restricted MILP reads; and a solution back."""
