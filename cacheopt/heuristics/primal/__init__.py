"""Good plans for any program: greedy, diving, local search, and a MILP on part of it."""
