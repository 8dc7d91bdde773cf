"""Analysis of Pyomo expressions: curves of one variable, and proofs that they are convex or increasing."""
