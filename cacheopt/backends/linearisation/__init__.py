"""A Pyomo model as a linear program that relaxes it, and the cuts and partitions that tighten that."""
