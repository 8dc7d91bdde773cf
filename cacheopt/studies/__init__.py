"""Scenarios × parameters × methods × seeds, run into one table."""
