"""Heuristics and relaxations as steps of a run: the papers' methods, and the steps of `auto`."""
