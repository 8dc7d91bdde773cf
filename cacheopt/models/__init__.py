"""The formulations: a problem is a list of parts on one Pyomo core."""
