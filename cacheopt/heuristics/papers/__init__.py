"""The heuristics and the rounding of the five papers."""
