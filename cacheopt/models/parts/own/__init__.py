"""A user's own Pyomo: called once, understood in full or refused, checked as it stands, and copied onto a core."""
