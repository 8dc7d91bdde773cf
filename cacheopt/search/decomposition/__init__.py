"""The search of a problem's program: one driver, and the rounds of each of the two duals."""
