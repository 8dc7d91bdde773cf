"""Matplotlib figures of results and of tables of results."""
