"""The papers' heuristics and rounding schemes. They propose solutions and prove nothing."""
